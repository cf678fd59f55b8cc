"""SimplerEnv's four WidowX tasks, with its own starts, judge and step limits."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from iwr_core.robot.arms import DEFAULT_ARM
from iwr_core.robot.ending import Ending
from iwr_core.robot.pose import Pose
from iwr_core.sim.environment import Judgement, TaskSpec
from iwr_core.sim.maniskill.base import heading_of, in_base, make, registered
from iwr_core.sim.maniskill.carrying import Carrier, nearest_heading, waiting
from iwr_core.sim.pixels import PixelEnvironment
from iwr_core.sim.scripted import FIRST_CONDITION

_IDS = {
    "carrot": "PutCarrotOnPlateInScene-v1",
    "spoon": "PutSpoonOnTableClothInScene-v1",
    "stack": "StackGreenCubeOnYellowCubeBakedTexInScene-v1",
    "eggplant": "PutEggplantInBasketScene-v1",
}
_DEVELOPMENT = "dev-"  # With this prefix, a task's trials also start where the benchmark's do not.
_STEP_S = 0.2
_START_STRIDE = 11  # It takes each of 24 starts once, and spreads 24 trials over the eggplant's 64.
_FINGER_M = 0.015, 0.037  # Shut, and open.
_LEAST_APART_M = {"carrot": 0.14, "spoon": 0.14, "stack": 0.08}
_DROP_M = {"carrot": 0.03, "spoon": 0.03, "stack": 0.036, "eggplant": 0.045}


class Simpler(PixelEnvironment):
    """As in SimplerEnv's own evaluation, only the last step's judgement counts."""

    arm, tasks = DEFAULT_ARM, [*_IDS, *(_DEVELOPMENT + name for name in _IDS)]

    def __init__(self, task: TaskSpec) -> None:
        self._task = task.name.removeprefix(_DEVELOPMENT)
        self._is_test, self._pace = task.name in _IDS, 1
        # ManiSkill keeps these two in the class, where one task's would show in the next one's.
        own = dict[str, object](_objects_to_remove_from_greenscreen=[], _rgb_overlay_images={})
        self._env = env = make(_IDS[self._task], own, obs_mode="rgb+segmentation")
        self._places, self._headings = env.xyz_configs, env.quat_configs
        self.step_limit = registered(_IDS[self._task]).max_episode_steps
        self.instruction = env.get_language_instruction()[0]

    def keep_pace(self, step_s: float) -> None:
        self._pace = max(1, round(step_s / _STEP_S))

    def start(self, seed: int, condition: int) -> None:
        env, number, self._steps = self._env, (condition - 1) * _START_STRIDE, 0
        env.xyz_configs, env.quat_configs = self._places, self._headings
        if not self._is_test or condition >= min(FIRST_CONDITION.values()):
            self._scatter(np.random.default_rng([seed, condition]))
        env.reset(seed=0, options={"episode_id": number})

    def _scatter(self, rng: np.random.Generator) -> None:
        """Draws a start from the region and the headings that the benchmark's own few span."""
        all_places = self._places.numpy()
        places, headings = all_places[0].copy(), rng.choice(self._headings.numpy())
        low, high = all_places.min(axis=0)[:, :2], all_places.max(axis=0)[:, :2]
        while True:
            places[:, :2] = rng.uniform(low, high)
            if math.dist(*places[:, :2]) > _LEAST_APART_M.get(self._task, 0):
                break
        if self._task in ("carrot", "spoon"):
            yaw = rng.uniform(0, math.pi / 2) + math.pi * (self._task == "carrot")
            headings[0] = math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)
        self._env.xyz_configs = self._places.new_tensor(places[None])
        self._env.quat_configs = self._headings.new_tensor(headings[None])

    def state(self) -> np.ndarray:
        hand = in_base(self._env, self._env.agent.controller.controllers["arm"].ee_link)
        finger_m = float(self._env.agent.robot.get_qpos()[0, -2:].mean())
        pose = Pose(hand[:3, 3], hand[:3, :3]).state[:-1]
        return np.append(pose, np.interp(finger_m, _FINGER_M, (0, 1)))

    def draw(self, camera: str) -> np.ndarray:
        return self._env._get_obs_sensor_data()["3rd_view_camera"]["rgb"][0].numpy()

    def move(self, motion: np.ndarray, is_open: bool) -> None:
        before, after = (Pose.from_state([*self.target + m, 0]).rotation for m in (0, motion))
        change = np.append(motion[:3], Rotation.from_matrix(after @ before.T).as_euler("XYZ"))
        for wait in range(min(self._pace, self.step_limit - self._steps)):
            action = np.append(change * (not wait), 1 if is_open else -1).astype(np.float32)
            self.succeeded = bool(self._env.step(action)[-1]["success"])
            self._steps += 1

    def judge(self) -> Judgement:
        is_over = self._steps >= self.step_limit
        return Judgement(Ending("success" if self.succeeded else "step_limit") if is_over else None)

    def operate(self, seed: int, condition: int) -> Iterator[np.ndarray]:
        self.reset(seed, condition)
        yield from waiting(1) * (self._task == "eggplant")  # It is still rolling.
        env = self._env
        item, place = (
            in_base(env, env.objs[n]) for n in (env.source_obj_name, env.target_obj_name)
        )
        usual_rad = 0 if self._task == "eggplant" else math.pi / 4
        yaw_rad = nearest_heading(heading_of(item), math.pi, usual_rad) * (self._task != "stack")
        grasp, drop = item[:3, 3], place[:3, 3] + [0, 0, _DROP_M[self._task]]
        if self._task == "spoon":  # It takes the handle.
            grasp += [*0.015 * item[:2, 0], 0.004]
        operator = Carrier(self, np.random.default_rng([seed, condition, 1]), step_m=0.022)
        yield from operator.carry(grasp, yaw_rad, drop, yaw_rad)

    def close(self) -> None:
        self._env.close()
