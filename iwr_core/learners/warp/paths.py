"""The demos as paths of the hand: tidied, lined up in time, and with their key moments.

A path has a row for each step: x, y, z, roll, pitch and yaw with no jumps of a whole turn, the
measured opening, and the gripper's command.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

from iwr_core.data.episode import Episode
from iwr_core.data.labels import GRIPPER
from iwr_core.learners.alignment import matching_steps
from iwr_core.robot.grip import MOST_EMPTY, OPEN

YAW, COMMAND = 5, 7
LEVER_M = 0.08  # A turn of a radian counts as a move of this length.
_SAME_PLACE_M = 0.04
_CLEAR_M, _LOW_M = 0.06, 0.025
_CORNER_M = 0.015
_SETTLING_STEPS, _SETTLED = 8, 0.06


class Tidied(NamedTuple):
    path: np.ndarray
    steps: np.ndarray  # The demo's step for each row.


def spatial(path: np.ndarray) -> np.ndarray:
    """Poses as points in metres, so that one distance covers both moves and turns."""
    return path[..., :GRIPPER] * [1, 1, 1, LEVER_M, LEVER_M, LEVER_M]


def closings(path: np.ndarray) -> list[tuple[int, int]]:
    """The first step of each run of commands to close, and the step after its last."""
    edges = np.flatnonzero(np.diff(path[:, COMMAND] < 0.5, prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def settled(path: np.ndarray, start: int, end: int) -> int:
    """The step of a closing at which the fingers have come to rest."""
    openings = path[start : min(end + 1, start + _SETTLING_STEPS), GRIPPER]
    return start + int(np.argmax(openings < openings.min() + _SETTLED))


def tidied(demo: Episode) -> Tidied:
    """Cuts out each closing that moved nothing and was made again: it was a failed try."""
    last = demo.states[-1] + np.append(demo.actions[-1, :GRIPPER], 0)
    commands = np.append(demo.actions[:, GRIPPER], demo.actions[-1, GRIPPER])
    path = np.column_stack([np.vstack([demo.states, last]), commands])
    path[:, 3:GRIPPER] = np.unwrap(path[:, 3:GRIPPER], axis=0)
    kept = np.ones(len(path), bool)
    for (start, end), (again, _) in itertools.pairwise(closings(path)):
        moved = spatial(path[start : again + 1] - path[start])
        if np.linalg.norm(np.delete(moved, 2, axis=1), axis=1).max() < _SAME_PLACE_M:
            first = max(0, start - _SETTLING_STEPS)
            apart_m = cdist(path[first : start + 1, :3], path[end + 1 : again + 1, :3])
            before, after = np.indices(apart_m.shape)
            apart_m += 0.002 * (after[:, ::-1] + before[::-1])  # It keeps as little as it can.
            left, joined = np.unravel_index(apart_m.argmin(), apart_m.shape)
            kept[first + left : end + 1 + joined] = False
    return Tidied(path[kept], np.flatnonzero(kept).clip(max=len(demo) - 1))


def _motions(path: np.ndarray) -> np.ndarray:
    """What does not depend on where the objects lie: the way it moves, its height and its grip."""
    velocity = uniform_filter1d(np.gradient(spatial(path), axis=0), 2, axis=0)
    velocity[:, YAW] = 0
    way = velocity / np.sqrt(np.square(velocity).sum(axis=1, keepdims=True) + 0.006**2)
    level = np.linalg.norm(way[:, :2], axis=1)
    grip = path[:, GRIPPER], 2 * path[:, COMMAND]
    return np.column_stack([0.5 * way[:, :2], 0.5 * level, way[:, 2:], path[:, 2] / 0.08, *grip])


def lined_up(
    reference: np.ndarray, path: np.ndarray, fitted: np.ndarray | None = None
) -> np.ndarray:
    """Returns the path's row for each of the reference's, by dynamic time warping.

    Given the reference as `fitted` to the path's scene, positions are compared too.
    """
    cost = cdist(_motions(reference if fitted is None else fitted), _motions(path))
    if fitted is not None:
        cost += np.minimum(cdist(fitted[:, :3], path[:, :3]) / 0.02, 2)
    lasts = matching_steps(cost)
    firsts = np.minimum(np.append(0, lasts[:-1] + 1), lasts)
    rows = [a + row[a : b + 1].argmin() for row, a, b in zip(cost, firsts, lasts, strict=True)]
    return np.array([0, *rows[1:-1], len(path) - 1])


def _corners(points: np.ndarray, first: int, last: int) -> list[int]:
    """Ramer, Douglas and Peucker's corners, strictly between two steps."""
    between, way = points[first + 1 : last] - points[first], points[last] - points[first]
    along = (between @ way / max(way @ way, 1e-12)).clip(0, 1)
    off_m = np.linalg.norm(between - np.outer(along, way), axis=1)
    if off_m.max(initial=0) < _CORNER_M:
        return []
    corner = first + 1 + int(off_m.argmax())
    return [*_corners(points, first, corner), corner, *_corners(points, corner, last)]


def key_moments(path: np.ndarray) -> list[int]:
    """The steps at which the fingers have closed or begin to open, the path bends, or it ends."""
    fixed = {0, len(path) - 1}
    for start, end in closings(path):
        fixed |= {settled(path, start, end), min(end, len(path) - 1)}
    points = spatial(path)
    corners = (_corners(points, *ends) for ends in itertools.pairwise(sorted(fixed)))
    moments = sorted(fixed.union(*corners))
    return [step for step in moments if math.dist(points[step], points[0]) > _SAME_PLACE_M]


def travelled_m(path: np.ndarray) -> np.ndarray:
    """How far the hand has come at each step."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(spatial(path), axis=0), axis=1)))


def reached_at(path: np.ndarray, point: np.ndarray, moment: int) -> int:
    """The first step at which the hand may hide or move an object that it uses at that moment."""
    away_m = cdist(path[:moment, :3], [point[:3], path[moment, :3]]).min(axis=1)
    return int(np.argmax(np.append(away_m < _CLEAR_M, True)))


class Hold(NamedTuple):
    """A closing on something, in steps of the reference."""

    begins: int  # When the hand set out for it.
    closed: int
    opens: int
    opening: float  # The demos' median.


def holds_in(paths: np.ndarray) -> list[Hold]:
    """Takes (demos, steps, columns), lined up with the first."""
    holds, begins = [], 0
    for closes, opens in closings(paths[0]):
        closed = settled(paths[0], closes, opens)
        openings = paths[:, closed : max(closed + 1, min(opens, closed + _SETTLING_STEPS)), GRIPPER]
        opening = float(np.median(openings.min(axis=1)))
        if MOST_EMPTY < opening < OPEN and (closes > 0 or paths[0, 0, GRIPPER] > OPEN):
            holds.append(Hold(begins, closed, opens, opening))
        begins = opens
    return holds


def low_steps(path: np.ndarray) -> np.ndarray:
    return np.flatnonzero(path[:, 2] < path[:, 2].min() + _LOW_M)


def where_it_works(paths: np.ndarray, moments: Sequence[int]) -> list[int]:
    """The key moments at which the hand lets go, is lowest, or ends without having backed off."""
    path, last = paths[0], paths.shape[1] - 1
    low = low_steps(path)
    ends = [min(hold.opens, last) for hold in holds_in(paths)]
    before = path[[0, *moments][-2]] if moments else path[0]
    backs_off = path[last, 2] - before[2] > 2 * math.dist(path[last, :2], before[:2])
    return [m for m in moments if m in low or m in ends or (m == last and not (ends or backs_off))]
