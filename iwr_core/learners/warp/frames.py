"""Fits a demo's path to a scene. The demos' variance says which frame each moment is relative to.

A scene has a row for each object: x, y, z and heading. Horizontal places are complex numbers, so a
frame is an origin o and a turn r, in which the hand at p is at (p - o) / r. At each step t, a
frame f has the demos' usual place in it, and their variance v about that. In a new scene, it asks
for a shift c[f, t] of the reference path. The shift that is made minimises

    sum over t and f of  w[f, t] |c[t] - c[f, t]|^2  +  sum over t of  |c[t+1] - c[t]|^2 / q[t]

where w falls steeply with v, and q grows with the length of the step. So the path is exact where
the demos agree, and keeps its shape in between. Heights and angles are fitted in the same way.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from iwr_core.data.labels import GRIPPER
from iwr_core.learners.warp.paths import LEVER_M, YAW, holds_in, spatial
from iwr_core.robot.rotations import wrap

_LEAST_M = 0.002  # No frame is trusted to less.
_PER_M = (
    0.1  # With one demo, a frame is taken to be off by this much for each metre from its object.
)
_TABLE_M = 0.15  # The table counts as an object at this distance.
_APART_M = 0.05
_SHARPNESS = 3
_BEND_M = 0.01  # q over the length of the step.
_OTHER_WAY_M = 0.03  # A demo that is further from the reference than this went another way.


class Frames(NamedTuple):
    """Each field is (scenes, frames)."""

    origins: np.ndarray
    factors: np.ndarray
    heights_m: np.ndarray
    objects: list[tuple[int, ...]]  # For each frame, the objects that it is made from.


def places_of(poses: np.ndarray) -> np.ndarray:
    return np.asarray(poses[..., 0] + 1j * poses[..., 1])


def frames_in(scenes: np.ndarray) -> Frames:
    """The table; each object, fixed and turning; and points between two, facing the second."""
    places, ones = places_of(scenes).T, np.ones(len(scenes))
    rows: list[tuple[Any, ...]] = [(0 * ones, ones, 0 * ones, ())]
    for a, place in enumerate(places):
        for factor in ones, np.exp(1j * scenes[:, a, 3]):
            rows.append((place, factor, scenes[:, a, 2], (a,)))
    for a, b in itertools.combinations(range(len(places)), 2):
        way, heights_m = places[b] - places[a], scenes[:, [a, b], 2]
        for share in 0, 1 / 3, 2 / 3, 1:
            factor, height_m = np.exp(1j * np.angle(way)), heights_m @ [1 - share, share]
            rows.append((places[a] + share * way, factor, height_m, (a, b)))
    origins, factors, heights, objects = zip(*rows, strict=True)
    return Frames(np.array(origins).T, np.array(factors).T, np.array(heights).T, list(objects))


def median(places: np.ndarray) -> np.ndarray:
    return np.asarray(np.median(places.real, axis=0) + 1j * np.median(places.imag, axis=0))


def variance(offsets: np.ndarray) -> np.ndarray:
    """Over the demos, which are the first axis. One demo that strays counts for less."""
    if len(offsets) < 2:
        return np.zeros(offsets.shape[1:])
    squares = abs(offsets - median(offsets)) ** 2
    limit = 9 * np.median(squares, axis=0) + 0.01**2
    return np.minimum(squares, limit).sum(axis=0) / (len(offsets) - 1)


def _usual(offsets: np.ndarray) -> np.ndarray:
    """The mean of the demos that went the way of the first, which is the reference.

    It keeps the reference's quick movements, which a mean would blur.
    """
    mean = offsets[0]
    for _ in range(3):
        weights = np.exp(-((abs(offsets - mean) / _OTHER_WAY_M) ** 2) / 2)
        mean = (weights * offsets).sum(axis=0) / weights.sum(axis=0)
    return offsets[0] + gaussian_filter1d(mean - offsets[0], 1.2, axis=-1, mode="nearest")


def _smoothed(shifts: np.ndarray, weights: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Solves the least squares above, for (frames, steps) shifts."""
    bands = np.array([np.append(0, -1 / slack), weights.sum(axis=0)])
    bands[1] += np.convolve(1 / slack, [1, 1])
    return solveh_banded(bands, (weights * shifts).sum(axis=0))


def _weights(variances: np.ndarray) -> np.ndarray:
    shares = (variances.min(axis=0) / variances) ** _SHARPNESS
    return shares / shares.sum(axis=0) / variances.min(axis=0)


def half_turns(angles: np.ndarray) -> np.ndarray:
    """Wraps into a half turn, after which a parallel gripper is the same."""
    return wrap(2 * angles) / 2


class Warp:
    """`paths` is (demos, steps, columns), lined up with the first. `scenes` has theirs."""

    def __init__(self, paths: np.ndarray, scenes: np.ndarray) -> None:
        self.reference, frames = paths[0], frames_in(scenes)
        self.objects, self._own_factors = frames.objects, frames.factors[0]
        origins, factors, heights_m = (field[..., None] for field in frames[:3])
        places, turns = places_of(paths)[:, None], np.angle(factors / factors[0])
        yaws = paths[:, None, :, YAW] - self.reference[:, YAW]
        offsets = (  # As they would be in the reference's scene, in metres.
            (places - origins) * (factors[0] / factors),
            paths[:, None, :, 2] - heights_m,
            half_turns(yaws - turns) * LEVER_M,
        )
        away_m = np.hypot(abs(offsets[0][0]), 0.3 * offsets[1][0])
        away_m[0] = _TABLE_M
        for frame, objects in enumerate(self.objects):  # The way between near objects is unsure.
            if len(objects) == 2:
                apart_m = np.linalg.norm(np.diff(scenes[:, objects, :2], axis=1), axis=-1).min()
                away_m[frame] += _TABLE_M + (apart_m < _APART_M)
        doubts = _LEAST_M**2 + (_PER_M * away_m) ** 2 / len(paths) ** 2
        self._usual = list(map(_usual, offsets))
        self.variances = [variance(each) + doubts for each in offsets]
        level, heights, turns = self.variances  # A place, its height and its yaw share a frame.
        level = level + heights - heights.min(axis=0)
        self._weights = [*map(_weights, (level, heights, turns + level.clip(max=0.03**2) / 2))]
        self.holds = holds_in(paths)
        self._tilts = (
            _usual(wrap(paths - paths[0])[..., 3:YAW].swapaxes(1, 2) * LEVER_M).T / LEVER_M
        )
        lengths_m = np.linalg.norm(np.diff(spatial(self.reference), axis=0), axis=1)
        self._slack = _BEND_M * lengths_m + 1e-7

    def fitted(self, scene: np.ndarray) -> np.ndarray:
        """Returns the path in that scene."""
        new, path = frames_in(scene[None]), self.reference.copy()
        factors = (new.factors[0] / self._own_factors)[:, None]
        level, heights, turns = self._weights
        places = new.origins.T + factors * self._usual[0] - places_of(path)
        shifts = _smoothed(places, level, self._slack)
        rises = _smoothed(new.heights_m.T + self._usual[1] - path[:, 2], heights, self._slack)
        yaws = self._least_turns(np.angle(factors) + self._usual[2] / LEVER_M, turns)
        path[:, :GRIPPER] += np.column_stack(
            [shifts.real, shifts.imag, rises, self._tilts, _smoothed(yaws, turns, self._slack)]
        )
        return path

    def _least_turns(self, turns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each turn is taken to within half a turn, as the wrist has the least way to go.

        A hand that holds something may be half round only if it stays so until it lets go.
        """
        yaws = self.reference[:, YAW] - self.reference[0, YAW]
        surest, steps, shifts = turns[weights.argmax(axis=0), range(len(yaws))], [-1], [0.0]
        for hold in self.holds:
            ends = [hold.closed, min(hold.opens, len(yaws) - 1)]
            options = wrap(yaws[ends] + surest[ends] + [[0], [math.pi]])
            steps += ends
            shifts += list(options[abs(options).max(axis=1).argmin()] - yaws[ends])
        guide = np.interp(range(len(yaws)), steps, shifts)
        return guide + half_turns(turns - guide)
