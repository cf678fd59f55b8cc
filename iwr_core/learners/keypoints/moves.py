"""The motions that need no policy: holding still, backing off, and the last few millimetres."""

import math
from dataclasses import dataclass

import numpy as np

from iwr_core.data.labels import GRIPPER

_STEP_M = 0.014
_RISEN_M = 0.02  # It goes straight up until it is this near the height that it backs off to.
_NEAR_M = 0.015


def homed_in(actions: np.ndarray, left_m: np.ndarray) -> np.ndarray:
    """Near a keypoint, each step halves what is left of the way in x and y.

    A policy would copy the operators' wobble there, which is about 5 mm.
    """
    if math.hypot(*left_m) < _NEAR_M:
        actions[:, :2] = np.outer(0.5 ** np.arange(1, len(actions) + 1), left_m)
    return actions


@dataclass(frozen=True)
class Move:
    opening: float
    offset_m: tuple[float, float, float] = (0, 0, 0)

    def actions(self, horizon: int) -> np.ndarray:
        offset = np.array(self.offset_m, float)
        offset[:2] *= offset[2] < _RISEN_M
        length_m = math.hypot(*offset)
        steps_m = np.clip(length_m - _STEP_M * np.arange(horizon), 0, _STEP_M)
        actions = np.zeros((horizon, GRIPPER + 1))
        actions[:, :3], actions[:, GRIPPER] = (
            np.outer(steps_m, offset / (length_m or 1)),
            self.opening,
        )
        return actions
