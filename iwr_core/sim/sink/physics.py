"""The physics simulation. It takes joint commands, as a driver does, and renders the cameras."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from iwr_core.common.errors import require_known
from iwr_core.data import pixels
from iwr_core.robot.arms import DEFAULT_ARM
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import SIDE
from iwr_core.sim.frames import LazyFrames
from iwr_core.sim.sink.camera import Sensor
from iwr_core.sim.sink.engine import Renderer, mujoco, snapshot
from iwr_core.sim.sink.hard_bodies import BEADS
from iwr_core.sim.sink.model import TIMESTEP_S, scene_xml
from iwr_core.sim.sink.props import COUNTER_M, ITEMS, PLACES, SINK, Scene, random_for
from iwr_core.sim.sink.rooms.furniture import paint
from iwr_core.sim.sink.rooms.room import Room

CAMERAS = ("main", "wrist", SIDE)
OPEN_M = 0.05  # A drawer is open once it is pulled out this far.
WIPED_BELOW_M = 0.004  # A held item wipes the spots under it while it is this near the counter.
MOVED_WITHIN_M = 0.08  # A trial is disturbed when the gripper first comes this near to the item.


@functools.lru_cache(maxsize=2)
def _sensor_of(room: Room, width_px: int, height_px: int) -> Sensor:
    return Sensor(room.random("sensor"), width_px, height_px)


class Physics:
    def __init__(self, rig: Rig, scene: Scene) -> None:
        self._camera, self._camera_names = rig.camera, [camera.name for camera in rig.cameras]
        for name in self._camera_names:
            require_known("simulated camera", name, CAMERAS)
        if rig.model.description is None:
            require_known("simulated arm", rig.arm, [DEFAULT_ARM])
        self._rig = rig
        # In every scene's state, the arm's joints and its two fingers come ahead of the props.
        self._arm = slice(len(rig.model.joint_names) + 2)
        self._renderer: Renderer | None = None
        self._unsimulated_s = 0.0
        self._load(scene)
        self.place_arm(Joints(rig.limiter.solve(rig.start_pose), rig.start_pose.finger_m))

    def _load(self, scene: Scene) -> None:
        self.scene, size = scene, (self._camera.width_px, self._camera.height_px)
        self.model = mujoco.MjModel.from_xml_string(scene_xml(scene, *size, self._rig))
        self.data = mujoco.MjData(self.model)
        self.wiped, self.item_was_touched = np.zeros(self.model.nmocap, bool), False
        self.let_go_at_m = math.inf  # The item's height when a finger last touched it.
        self._is_to_be_disturbed = bool(scene.shifts_m or scene.bump_rad)
        self._sensor: Sensor | None = None
        if scene.room:
            paint(self.model, Room(scene.room), scene)
            self._sensor = _sensor_of(Room(scene.room), *size)

    def set_scene(self, scene: Scene) -> None:
        """Replaces the props and leaves the arm where it is, as a person resetting a scene does."""
        before, arm = self.data, self._arm
        self._load(scene)
        self.data.qpos[arm], self.data.qvel[arm] = before.qpos[arm], before.qvel[arm]
        self.data.ctrl[:], self.data.act[:] = before.ctrl, before.act
        mujoco.mj_forward(self.model, self.data)

    def place_arm(self, joints: Joints) -> None:
        """Puts the arm at rest at `joints`, as if its motors had just been switched on."""
        self.data.qpos[self._arm] = [*joints.angles, joints.finger_m, joints.finger_m]
        self.data.qvel[self._arm], self.data.act[:] = 0, joints.angles
        self.command(joints)
        mujoco.mj_forward(self.model, self.data)

    def command(self, joints: Joints) -> None:
        self.data.ctrl[:-1], self.data.ctrl[-1] = joints.angles, joints.finger_m

    def step(self, dt_s: float) -> None:
        self._unsimulated_s += dt_s
        count = int(self._unsimulated_s / TIMESTEP_S + 1e-6)
        self._unsimulated_s -= count * TIMESTEP_S
        if count:
            mujoco.mj_step(self.model, self.data, count)
        if self.scene.skill == "wipe":
            self._wipe()
        elif self.scene.skill == "push":
            self.item_was_touched |= self.item_is_held()
        elif self.scene.skill == "shelve" and self.item_is_held():
            self.let_go_at_m = self.item_pose().position[2]
        if self._is_to_be_disturbed:
            self._disturb()

    def _wipe(self) -> None:
        item, pose = self.scene.thing, self.item_pose()
        half = np.array([item.length_m / 2, item.width_m / 2, item.half_height_m + WIPED_BELOW_M])
        under = (np.abs((self.data.mocap_pos - pose.position) @ pose.rotation) < half).all(axis=1)
        if under.any() and self.fingers_on(self.scene.item) == 2:
            self.wiped |= under
            self.data.mocap_pos[under, 2] = -1  # Out of sight.

    def _disturb(self) -> None:
        """Of the free ways to move the item, it takes the first that keeps it from the fingers."""
        scene, item, gripper = self.scene, self.item_pose().position, self.data.site("tool").xpos
        is_next = scene.skill != "drawer" or self.drawer_is_open
        if not (is_next and math.dist(item, gripper) < MOVED_WITHIN_M):
            return
        self._is_to_be_disturbed = False
        if scene.shifts_m:
            clear_m = [min(math.dist(np.add(item, (*s, 0)), gripper), 0.06) for s in scene.shifts_m]
            for kind in (scene.item, *BEADS * (scene.skill == "pour")):
                self.joint_of(kind).qpos[:2] += scene.shifts_m[int(np.argmax(clear_m))]
        if scene.bump_rad:
            mujoco.mju_quatIntegrate(self.model.camera("main").quat, np.array(scene.bump_rad), 1)

    def joint_of(self, kind: str) -> Any:
        return self.data.joint(int(self.model.body(kind).jntadr[0]))

    def joints(self) -> Joints:
        *angles, finger_m, _ = self.data.qpos[self._arm].tolist()
        return Joints(np.array(angles), finger_m)

    def frames(self) -> Mapping[str, bytes]:
        """Each camera's JPEG of this moment, all at the main camera's size."""
        if self._renderer is None:
            self._renderer = Renderer(self._camera.width_px, self._camera.height_px)
        render = functools.partial(self._renderer.render, self.model, snapshot(self.data))
        sensor, moment = self._sensor, f"noise/{self.scene.key}/{self.data.time:.3f}"

        def draw(name: str) -> bytes:
            image = render(name)
            return pixels.encode(sensor.read(image, random_for(moment + name)) if sensor else image)

        return LazyFrames(self._camera_names, draw)

    def pose_of(self, kind: str) -> Pose:
        body = self.data.body(kind)
        return Pose(body.xpos.copy(), body.xmat.reshape(3, 3).copy())

    def item_pose(self) -> Pose:
        return self.pose_of(self.scene.item)

    def place_position(self, kind: str | None = None) -> np.ndarray:
        """The middle of a place's bottom, or of a block's top. By default, it is the item's."""
        kind = kind or self.scene.place
        if kind == SINK.kind:
            return np.array([SINK.x_m, SINK.y_m, PLACES[kind].floor_m])
        above_m = ITEMS[kind].half_height_m if kind in ITEMS else PLACES[kind].floor_m - COUNTER_M
        return self.data.body(kind).xpos + np.array([0, 0, above_m])

    @property
    def drawer_is_open(self) -> bool:
        return bool(self.joint_of("drawer").qpos[0] > OPEN_M)

    def landmarks(self) -> dict[str, Pose]:
        """The true poses of the item and its places, for the scripted operator."""
        scene, marks = self.scene, {"item": self.item_pose()}
        if scene.skill == "wipe":
            return marks | {
                f"spot{n}": self.pose_of(f"spot{n}") for n in np.flatnonzero(~self.wiped)
            }
        turned = self.pose_of(scene.place).rotation if scene.skill != "place" else np.eye(3)
        marks["place"] = Pose(self.place_position(), turned)
        if scene.then_to:
            marks["then_to"] = Pose(self.place_position(scene.then_to), np.eye(3))
        if scene.skill == "drawer":
            marks["cabinet"] = self.pose_of("cabinet")
        return marks

    def item_is_held(self) -> bool:
        return self.fingers_on(self.scene.item) > 0

    def fingers_on(self, kind: str) -> int:
        pairs = self.model.geom_bodyid[self.data.contact.geom]
        touching = pairs[(pairs == self.model.body(kind).id).any(axis=1)]
        return sum(self.model.body(name).id in touching for name in ("left_finger", "right_finger"))

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
