"""robomimic's Square in robosuite: a Panda puts a square nut on the square peg."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iwr_core.data.formats.convention import ROBOSUITE_GRIPPER
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.meaning import ROBOSUITE, Meaning
from iwr_core.suites.arena import CAMERAS, Arena, Seen, needed

RIGHT_PEG, WRONG_PEG = 0, 1
RATE_HZ = 20
_IMAGE_PX = 84
_ARM = {"robot0_eef_pos": 3, "robot0_eef_quat": 4, "robot0_gripper_qpos": 2}  # as in robomimic
_NUT = {"SquareNut_pos": 3, "SquareNut_quat": 4, "SquareNut_offset": 3}


class Square(Arena):
    """With no camera, the state also has the nut's pose, and its offset from the gripper."""

    step_limit = 500

    def __init__(self, cameras: Sequence[str]) -> None:
        super().__init__(cameras)
        self._columns = _ARM if cameras else _ARM | _NUT
        self.env = needed("robosuite").make(
            "NutAssemblySquare",
            robots="Panda",
            has_renderer=False,
            has_offscreen_renderer=bool(cameras),
            use_camera_obs=bool(cameras),
            camera_names=[CAMERAS[name] for name in cameras] or CAMERAS["main"],
            camera_heights=_IMAGE_PX,
            camera_widths=_IMAGE_PX,
            control_freq=RATE_HZ,
            ignore_done=True,
            hard_reset=False,
        )

    @property
    def meaning(self) -> Meaning:
        names = tuple(f"{key}_{n}" for key, size in self._columns.items() for n in range(size))
        return Meaning(ROBOSUITE, names, ACTION_NAMES, ROBOSUITE_GRIPPER)

    def reset(self, seed: int, condition: int) -> Seen:
        # In place, since the sampler of the nut's pose holds the same generator.
        self.env.rng.bit_generator.state = np.random.PCG64([seed, condition]).state
        return self._seen(self.env.reset())

    def step(self, action: np.ndarray) -> Seen:
        return self._seen(self.env.step(action)[0])

    def _seen(self, observation: Mapping[str, Any]) -> Seen:
        nut = observation["SquareNut_pos"]
        self.observation = {**observation, "SquareNut_offset": nut - observation["robot0_eef_pos"]}
        return Seen(
            state=np.concatenate([self.observation[key] for key in self._columns]),
            images=self.images(observation),
            succeeded=bool(self.env._check_success()),
            lost=bool(self.env.on_peg(nut, WRONG_PEG)),
        )

    def peg(self, which: int) -> np.ndarray:
        return self.env.sim.data.body_xpos[(self.env.peg1_body_id, self.env.peg2_body_id)[which]]

    def close(self) -> None:
        self.env.close()
