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
from iwr_core.sim.props import COUNTER_M, ITEMS, PLACES, SINK, Scene

CAMERAS = ("main", "wrist")
STILL_M_S = 0.02
LIFTED_M = 0.015
_UPRIGHT = math.cos(math.radians(20))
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

    def place_position(self, kind: str | None = None) -> np.ndarray:
        """The middle of the bottom of a place: by default, the one that the item should go to."""
        kind = kind or self.scene.place
        if kind == SINK.kind:
            return np.array([SINK.x_m, SINK.y_m, PLACES[kind].floor_m])
        return self.data.body(kind).xpos + np.array([0, 0, PLACES[kind].floor_m - COUNTER_M])

    def landmarks(self) -> dict[str, Pose]:
        """What the scripted operator looks at."""
        places = {"place": self.scene.place, "then_to": self.scene.then_to}
        return {"item": self.item_pose()} | {
            name: Pose(self.place_position(kind), np.eye(3))
            for name, kind in places.items()
            if kind
        }

    def subgoals(self) -> list[bool]:
        """Whether each holds now: the item is lifted, it lies in its place, and that is carried."""
        item, place, then_to = self.scene.item, self.scene.place, self.scene.then_to
        lowest_m = self.item_pose().position[2] - ITEMS[item].width_m / 2
        lifted = self._fingers_on(item) == 2 and lowest_m > COUNTER_M + LIFTED_M
        placed = self._lies_in(place) and self._is_left_alone(item)
        if then_to is None:
            return [bool(lifted), placed]
        bottom, dish = self.place_position(), self.data.body(place)
        carried = (
            np.abs(bottom - self.place_position(then_to))[:2].max() < PLACES[then_to].radius_m / 2
            and bottom[2] < PLACES[then_to].rim_m + 0.005
            and dish.xmat[8] > _UPRIGHT
            and self._is_left_alone(place)
        )
        return [bool(lifted), placed, bool(placed and carried)]

    def succeeded(self) -> bool:
        return self.subgoals()[-1]

    def item_is_held(self) -> bool:
        return self._fingers_on(self.scene.item) > 0

    def where_the_item_lies(self) -> str | None:
        kinds = [prop.kind for prop in (*self.scene.props, SINK) if prop.kind in PLACES]
        return next(filter(self._lies_in, [self.scene.place, *kinds]), None)

    def _lies_in(self, kind: str) -> bool:
        """With its centre inside the rim."""
        place, offset = PLACES[kind], self.item_pose().position - self.place_position(kind)
        highest_m = place.rim_m - place.floor_m + ITEMS[self.scene.item].width_m
        return bool(math.hypot(*offset[:2]) < place.radius_m and offset[2] < highest_m)

    def _is_left_alone(self, kind: str) -> bool:
        velocity = self.data.joint(int(self.model.body(kind).jntadr[0])).qvel[:3]
        return bool(np.linalg.norm(velocity) < STILL_M_S and not self._fingers_on(kind))

    def _fingers_on(self, kind: str) -> int:
        pairs = self.model.geom_bodyid[self.data.contact.geom]
        touching = pairs[(pairs == self.model.body(kind).id).any(axis=1)]
        return sum(self.model.body(name).id in touching for name in ("left_finger", "right_finger"))

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
