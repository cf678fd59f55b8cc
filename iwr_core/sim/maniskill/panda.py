"""ManiSkill's tasks for a Panda, from two fixed cameras. A policy acts on every fourth step."""

import contextlib
import io
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from iwr_core.data.labels import GRIPPER, label
from iwr_core.robot import rotations
from iwr_core.robot.observation import MAIN
from iwr_core.sim.environment import TaskSpec, import_optional
from iwr_core.sim.maniskill.base import heading_of, in_base, make
from iwr_core.sim.maniskill.carrying import Carrier, nearest_heading
from iwr_core.sim.pixels import HEIGHT_PX, WIDTH_PX, PixelEnvironment

# The median of ManiSkill's expert, in its own steps, over its first 25 successes from seed 0 on.
EXPERTS_STEPS = {
    "LiftPegUpright": 170,
    "PegInsertionSide": 151,
    "PullCubeTool": 250,
    "StackPyramid": 195,
    "StackCube": 109,
    "PlaceSphere": 113,
    "PushCube": 68,
    "PullCube": 72,
}
_SUBSTEPS = 4
_LAG_SUBSTEPS = 2  # The joints' damping over their stiffness, which the commands lead by.
_SAG_GAIN, _MOST_SAG = 0.2, 0.02  # The sum of errors makes up for a load, to so many m and rad.
_STEPS_AT_REST = 3  # They end a demo, so that what it has let go can settle.
_SOFT_GRIPS = {"LiftPegUpright": -0.6}  # As its expert grips, so that the peg swings upright.
_CUBE_M = 0.04
_FINGER_M = 0.04
_DOWN = np.diag([1.0, -1, -1])  # The Panda's hand, when it points down with no yaw.
_EYES_M = {MAIN: (0.55, -0.35, 0.6), "side": (-0.45, -0.65, 0.45)}
_LOOK_AT_M, _FOVY_RAD = (0, 0, 0.05), 0.9


class Panda(PixelEnvironment):
    arm, tasks, cameras = "panda", list(EXPERTS_STEPS), tuple(_EYES_M)

    def __init__(self, task: TaskSpec) -> None:
        config = import_optional("mani_skill.sensors.camera").CameraConfig
        look_at = import_optional("mani_skill.utils.sapien_utils").look_at
        cameras = [
            config(name, look_at(eye, _LOOK_AT_M), WIDTH_PX, HEIGHT_PX, _FOVY_RAD)
            for name, eye in _EYES_M.items()
        ]
        own = {"_default_sensor_configs": cameras}
        self._env = make(f"{task.name}-v1", own, obs_mode="rgb", control_mode="pd_joint_pos")
        self.instruction, self._shut = task.name, _SOFT_GRIPS.get(task.name, -1)
        self.step_limit = 2 * EXPERTS_STEPS[task.name] // _SUBSTEPS

    @staticmethod
    def _number(seed: int, condition: int) -> int:
        return int(np.random.default_rng([seed, condition]).integers(2**31))

    def _control(self, mode: str) -> None:
        self._env.agent.set_control_mode(mode)
        self._env.agent.controller.reset()

    def start(self, seed: int, condition: int) -> None:
        self._env.reset(seed=self._number(seed, condition))
        self._control("pd_ee_pose")
        self._sag = np.zeros(GRIPPER)

    def state(self) -> np.ndarray:
        agent = self._env.agent
        hand = in_base(self._env, agent.tcp)
        opening = float(agent.robot.get_qpos()[0, -2:].mean()) / _FINGER_M
        return np.array([*hand[:3, 3], *rotations.to_euler(hand[:3, :3] @ _DOWN), opening])

    def draw(self, camera: str) -> np.ndarray:
        self._env.scene.update_render(update_human_render_cameras=False)
        (sensor := self._env.scene.sensors[camera]).capture()
        return sensor.get_obs(depth=False, position=False, segmentation=False)["rgb"][0].numpy()

    def move(self, motion: np.ndarray, is_open: bool) -> None:
        for done in range(_SUBSTEPS):
            error = rotations.wrap(self.target + motion * done / _SUBSTEPS - self.state()[:GRIPPER])
            self._sag = np.clip(self._sag + _SAG_GAIN * error, -_MOST_SAG, _MOST_SAG)
            pose = self.target + self._sag + motion * (done + 0.5 + _LAG_SUBSTEPS) / _SUBSTEPS
            turn = Rotation.from_matrix(rotations.from_euler(*pose[3:]) @ _DOWN).as_euler("XYZ")
            action = np.array([[*pose[:3], *turn, 1 if is_open else self._shut]], np.float32)
            self.succeeded |= bool(self._env.step(action)[-1]["success"])

    def experts_path(self, number: int) -> np.ndarray | None:
        """The states of ManiSkill's motion planner, with its commands in place of the openings."""
        solvers = import_optional("mani_skill.examples.motionplanning.panda.solutions")
        rows, env, panda = [], self._env, self

        class Watched(import_optional("gymnasium").Wrapper):  # type: ignore[misc]
            def step(self, action: np.ndarray) -> Any:
                rows.append([*panda.state()[:GRIPPER], action[-1] > 0])
                return env.step(action)

        self._control("pd_joint_pos")
        with contextlib.redirect_stdout(io.StringIO()):
            last = getattr(solvers, f"solve{self.instruction}")(Watched(env), seed=number)
        return np.array(rows) if last != -1 and last[-1]["success"] else None

    def operate(self, seed: int, condition: int) -> Iterable[np.ndarray]:
        """ManiSkill's expert drives the joints once, and the operator then follows that path."""
        if self.instruction == "StackPyramid":
            self.reset(seed, condition)
            return self._build_pyramid(np.random.default_rng([seed, condition, 1]))
        path = self.experts_path(self._number(seed, condition))
        self.reset(seed, condition)
        if path is None:
            return []
        steps = np.arange(math.ceil(len(path) / _SUBSTEPS) + _STEPS_AT_REST) * _SUBSTEPS
        grips = path[np.minimum(steps[:-1] + _SUBSTEPS // 2, len(path) - 1), GRIPPER]
        return label(path[np.minimum(steps, len(path) - 1)], grips)

    def _build_pyramid(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Sets the red cube against the side of the green that faces it, and the blue on both.

        ManiSkill's expert drags the red by pressing on it, which no path without forces repeats.
        """
        env, operator, quarter = self._env, Carrier(self, rng, step_m=0.035), math.pi / 2
        red, green, blue = (in_base(env, cube) for cube in (env.cubeA, env.cubeB, env.cubeC))
        x, y = (red - green)[:2, 3]
        side_rad = nearest_heading(heading_of(green), quarter, math.atan2(y, x))
        beside = (_CUBE_M + 0.004) * np.array([math.cos(side_rad), math.sin(side_rad), 0])
        drop_rad = nearest_heading(side_rad, math.pi, self.target[5])
        grasp_rad = nearest_heading(heading_of(red), quarter, (drop_rad + self.target[5]) / 2)
        place = green[:3, 3] + [0, 0, 0.004]
        yield from operator.carry(red[:3, 3], grasp_rad, place + beside, drop_rad)
        grasp_rad = nearest_heading(heading_of(blue), quarter, drop_rad)
        yield from operator.carry(
            blue[:3, 3], grasp_rad, place + beside / 2 + [0, 0, _CUBE_M], drop_rad
        )

    def close(self) -> None:
        self._env.close()
