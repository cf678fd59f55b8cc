"""Waypoints a step apart, and the chunks that take the hand along them."""

import math

import numpy as np

from iwr_core.data.labels import GRIPPER
from iwr_core.learners.warp.paths import COMMAND, spatial, travelled_m
from iwr_core.robot.rotations import wrap

MOMENT = 8  # A route has this column besides a path's: the reference's step.
_BEHIND_M, _PATIENCE = 0.012, 2  # A hand that is further behind is waited for, in so many chunks.
_LEAST_PACE = np.array([0.01, 0.12])


def _strides(rows: np.ndarray) -> np.ndarray:
    """Each step's length in metres and in radians."""
    return np.linalg.norm(np.diff(rows[:, :GRIPPER], axis=0).reshape(-1, 2, 3), axis=2)


def pace_of(path: np.ndarray) -> np.ndarray:
    """The longest step that a route may have: a little more than the demo's."""
    return np.maximum(1.1 * _strides(path).max(axis=0), _LEAST_PACE)


def offset_of(state: np.ndarray, row: np.ndarray) -> np.ndarray:
    offset = state[:GRIPPER] - row[:GRIPPER]
    return np.append(offset[:3], wrap(offset[3:]))


def joined(rows: np.ndarray, state: np.ndarray, within_m: float | None = None) -> np.ndarray:
    """The rows as they lead on from the hand's pose. By default, they are their own again after
    twice the distance that it is off, and before the fingers next move."""
    offset, ways_m = offset_of(state, rows[0]), travelled_m(rows)
    if within_m is None:
        moves = np.append(np.diff(rows[:, COMMAND]) != 0, True)
        within_m = min(2 * float(np.linalg.norm(spatial(offset))), ways_m[moves.argmax()])
    shares = 1 - (ways_m / max(within_m, 1e-9)).clip(max=1)
    return rows + np.outer(shares, np.pad(offset, (0, rows.shape[1] - GRIPPER)))


class Route:
    def __init__(self, rows: np.ndarray, pace: np.ndarray) -> None:
        times = np.append(0, np.cumsum((_strides(rows) / pace).max(axis=1, initial=1)))
        ticks = np.arange(math.ceil(times[-1] - 1e-6) + 1)
        self.rows = np.column_stack([np.interp(ticks, times, column) for column in rows.T])
        self.rows[:, COMMAND] = rows[np.searchsorted(times, ticks + 0.3, "right") - 1, COMMAND]
        self._at, self._sent, self._waited = 0, 0, 0

    @property
    def here(self) -> np.ndarray:
        return self.rows[self._at]

    @property
    def command(self) -> float:
        """The last that the gripper was sent."""
        return float(self.rows[max(0, self._at - 1), COMMAND])

    @property
    def moment(self) -> int:
        return round(self.here[MOMENT])

    @property
    def is_over(self) -> bool:
        return self._at == len(self.rows) - 1

    def advance(self) -> None:
        """Takes the last chunk to have been played."""
        self._at, self._sent = min(self._at + self._sent, len(self.rows) - 1), 0

    def chunk(self, state: np.ndarray, horizon: int) -> np.ndarray:
        is_behind = np.linalg.norm(spatial(offset_of(state, self.here))) > _BEHIND_M
        self._waited = self._waited + 1 if is_behind and self._waited < _PATIENCE else 0
        ahead = (np.arange(horizon + 1) - (self._waited > 0)).clip(0)
        rows, self._sent = self.rows[np.minimum(self._at + ahead, len(self.rows) - 1)], ahead[-1]
        return np.column_stack([np.diff(rows[:, :GRIPPER], axis=0), rows[:-1, COMMAND]])
