"""Lines demos up in time, by dynamic time warping on the hand's velocity and its grip."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from iwr_core.data.labels import GRIPPER

_STRETCH_COST = 0.1  # For each step that one demo takes while the other waits.


def matching_steps(cost: np.ndarray) -> np.ndarray:
    """For each row, the last of its columns on the cheapest path from corner to corner.

    total[i, j] = cost[i, j] + min(total[i-1, j-1], total[i-1, j] + s, total[i, j-1] + s)
    """
    total = np.full((len(cost) + 1, cost.shape[1] + 1), np.inf)
    total[0, 0] = 0
    for i, row in enumerate(cost):
        entering = row + np.minimum(total[i, :-1], total[i, 1:] + _STRETCH_COST)
        along = np.cumsum(row + _STRETCH_COST)  # With it, the moves along a row are one scan.
        total[i + 1, 1:] = along + np.minimum.accumulate(entering - along)
    columns, (i, j) = np.zeros(len(cost), int), cost.shape
    while i:
        columns[i - 1] = max(columns[i - 1], j - 1)
        ways = total[i - 1, j - 1] - _STRETCH_COST, total[i - 1, j], total[i, j - 1]
        i, j = ((i - 1, j - 1), (i - 1, j), (i, j - 1))[int(np.argmin(ways))]
    return columns


def lined_up(demos: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Takes each demo's actions. Returns its step at each step of the demo of median length."""
    speed_m = np.linalg.norm(np.vstack(demos)[:, :3], axis=1).mean() or 1
    motions = [np.column_stack([demo[:, :3] / speed_m, demo[:, GRIPPER]]) for demo in demos]
    reference = sorted(motions, key=len)[len(motions) // 2]
    return [matching_steps(cdist(reference, motion)) for motion in motions]
