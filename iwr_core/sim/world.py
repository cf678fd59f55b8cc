"""The physical world: it takes joint commands, as the driver does, and shows a camera's view."""

import math

import numpy as np

from iwr_core.common.errors import unknown
from iwr_core.data import pixels
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from iwr_core.sim.engine import Renderer, mujoco
from iwr_core.sim.model import TIMESTEP_S, scene_xml
from iwr_core.sim.props import ITEMS, PLACES, Scene

CAMERAS = ("main", "wrist")
STILL_M_S = 0.02
_ARM = slice(0, 8)  # six joints and two fingers, ahead of the props in every scene's state


class World:
    def __init__(self, rig: Rig, scene: Scene) -> None:
        self._camera, self._camera_names = rig.camera, [camera.name for camera in rig.cameras]
        for name in set(self._camera_names) - set(CAMERAS):
            raise unknown("simulated camera", name, CAMERAS)
        self._renderer: Renderer | None = None
        self._owed_s = 0.0
        self._load(scene)
        self.place_arm(Joints(rig.limits.solve(rig.start_pose), rig.start_pose.finger_m))

    def _load(self, scene: Scene) -> None:
        self.scene = scene
        xml = scene_xml(scene, self._camera.width_px, self._camera.height_px)
        self.model = mujoco.MjModel.from_xml_string(xml)
        self.data = mujoco.MjData(self.model)

    def set_scene(self, scene: Scene) -> None:
        """New props around the arm as it stands, like a person resetting the scene."""
        before = self.data
        self._load(scene)
        self.data.qpos[_ARM], self.data.qvel[_ARM] = before.qpos[_ARM], before.qvel[_ARM]
        self.data.ctrl[:], self.data.act[:] = before.ctrl, before.act
        mujoco.mj_forward(self.model, self.data)

    def place_arm(self, joints: Joints) -> None:
        """Sets the arm down exactly there, as if its motors had just been switched on."""
        self.data.qpos[_ARM] = [*joints.angles, joints.finger_m, joints.finger_m]
        self.data.qvel[_ARM], self.data.act[:] = 0, joints.angles
        self.command(joints)
        mujoco.mj_forward(self.model, self.data)

    def command(self, joints: Joints) -> None:
        self.data.ctrl[:6], self.data.ctrl[6] = joints.angles, joints.finger_m

    def step(self, dt_s: float) -> None:
        self._owed_s += dt_s
        count = int(self._owed_s / TIMESTEP_S + 1e-6)
        self._owed_s -= count * TIMESTEP_S
        if count:
            mujoco.mj_step(self.model, self.data, count)

    def joints(self) -> Joints:
        return Joints(self.data.qpos[:6].copy(), float(self.data.qpos[6]))

    def frames(self) -> dict[str, bytes]:
        """Each camera's JPEG, all at the main camera's size."""
        if self._renderer is None:
            self._renderer = Renderer(self.model, self._camera.width_px, self._camera.height_px)
        render = self._renderer.render
        return {
            name: pixels.encode(render(self.model, self.data, name)) for name in self._camera_names
        }

    def item_pose(self) -> Pose:
        body = self.data.body(self.scene.item)
        return Pose(body.xpos.copy(), body.xmat.reshape(3, 3).copy())

    def place_position(self) -> np.ndarray:
        """The middle of the bottom of the place that the item should go to."""
        prop = self.scene.prop(self.scene.place)
        return np.array([prop.x_m, prop.y_m, PLACES[prop.kind].floor_m])

    def succeeded(self) -> bool:
        """The item lies still in its place, with its centre inside the rim, and is not held."""
        item, place = ITEMS[self.scene.item], PLACES[self.scene.place]
        position = self.item_pose().position
        return bool(
            math.dist(position[:2], self.place_position()[:2]) < place.radius_m
            and position[2] < place.rim_m + item.width_m
            and np.linalg.norm(self.data.joint(self._item_joint()).qvel[:3]) < STILL_M_S
            and not self._touches_a_finger()
        )

    def _item_joint(self) -> int:
        return int(self.model.body(self.scene.item).jntadr[0])

    def _touches_a_finger(self) -> bool:
        item = self.model.geom(self.scene.item).id
        fingers = [self.model.geom(name).id for name in ("left_finger", "right_finger")]
        pairs = self.data.contact.geom
        return bool(((pairs == item).any(axis=1) & np.isin(pairs, fingers).any(axis=1)).any())

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
