"""The ten tasks of LIBERO-10, started and judged as by LIBERO's own evaluation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iwr_core.common.errors import unknown
from iwr_core.suites.arena import Arena, Seen, needed

SCENES = {  # The paper's name for each task, and enough of LIBERO's to tell it by.
    "mug-microwave": "KITCHEN_SCENE6_",
    "mug-mug": "LIVING_ROOM_SCENE5_",
    "mug-pudding": "LIVING_ROOM_SCENE6_",
    "soup-cheese": "LIVING_ROOM_SCENE1_",
    "soup-sauce": "LIVING_ROOM_SCENE2_put_both_the_alphabet_soup",
    "book-caddy": "STUDY_SCENE1_",
    "bowl-cabinet": "KITCHEN_SCENE4_",
    "cream-cheese": "LIVING_ROOM_SCENE2_put_both_the_cream_cheese",
    "pots-stove": "KITCHEN_SCENE8_",
    "stove-moka": "KITCHEN_SCENE3_",
}
_IMAGE_PX = 128
_SETTLING_STEPS = 5  # The objects start above the table.


def scene_of(task: str) -> str:
    if task not in SCENES:
        raise unknown("task of LIBERO", task, list(SCENES))
    return SCENES[task]


class Libero(Arena):
    step_limit = 600

    def __init__(self, task: str, cameras: Sequence[str]) -> None:
        super().__init__(cameras)
        suite = needed("libero.libero.benchmark").get_benchmark("libero_10")()
        (at,) = (i for i, n in enumerate(suite.get_task_names()) if n.startswith(scene_of(task)))
        self._starts = suite.get_task_init_states(at)
        self._axis_angle = needed("robosuite.utils.transform_utils").quat2axisangle
        self.env = needed("libero.libero.envs").OffScreenRenderEnv(
            bddl_file_name=suite.get_task_bddl_file_path(at),
            camera_heights=_IMAGE_PX,
            camera_widths=_IMAGE_PX,
        )

    def reset(self, seed: int, condition: int) -> Seen:
        """Conditions count from 1, through the task's 50 stored starts."""
        # The furniture is no part of a stored start. It is placed anew by NumPy's global generator.
        self.env.seed(int(np.random.default_rng([seed, condition]).integers(2**32)))
        self.env.reset()
        self.env.set_init_state(self._starts[(condition - 1) % len(self._starts)])
        return [self.step(np.zeros(7)) for _ in range(_SETTLING_STEPS)][-1]

    def step(self, action: np.ndarray) -> Seen:
        observation, _, succeeded, _ = self.env.step(action)
        return Seen(self._state(observation), self.images(observation), bool(succeeded))

    def _state(self, observation: Mapping[str, Any]) -> np.ndarray:
        """ee_pos, ee_ori and gripper_states, as LIBERO's files have them."""
        turn = self._axis_angle(observation["robot0_eef_quat"])
        return np.concatenate(
            [observation["robot0_eef_pos"], turn, observation["robot0_gripper_qpos"]]
        )

    def close(self) -> None:
        self.env.close()
