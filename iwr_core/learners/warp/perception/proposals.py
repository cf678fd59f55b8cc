"""Proposes an object for a key moment: a spot that lies, in every demo, as the hand then did."""

import itertools
import math
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from iwr_core.data.pixels import STORED_PX
from iwr_core.learners.warp.frames import half_turns, median, variance
from iwr_core.learners.warp.paths import YAW
from iwr_core.learners.warp.perception.footage import Footage
from iwr_core.learners.warp.perception.silhouettes import logs_of, unlike
from iwr_core.robot.rotations import from_euler

# With a larger deviation between demos, a height or a yaw may depend on the scene.
VARIES_M, TURNS_RAD = 0.015, 0.1
_SPOTS, _MATCHES = 300, 4
_BELOW_M = -0.03, 0, 0.03, 0.07, 0.12  # How far under the hand a spot may be.
_ABOVE = 3.0  # The evidence that a spot above the hand needs more, since that is rare.
_SAME_M, _NEAR_M, _FAR_M = 0.05, 0.08, 0.3
_TOLERANCES_M = np.array([0.005, 0.012, 0.03])[:, None, None, None]
_PLAIN = 0.012  # The contrast of a corner that counts as half of one.
_HAND_M = 0.075  # The hand reaches this far to each side of its axis.


class Proposal(NamedTuple):
    evidence: float  # A log likelihood ratio, against what is already known of that moment.
    points: np.ndarray  # (demos, 3)
    turns: bool  # With the hand's yaw.


def _blurred(frame: Tensor, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(np.ascontiguousarray(frame[0].permute(1, 2, 0).numpy()), (0, 0), sigma)


def _peaks(maps: np.ndarray, count: int, apart: int) -> tuple[np.ndarray, np.ndarray]:
    """The best local maxima of each of (n, side, side) maps, as cells and values."""
    tops = np.array([cv2.dilate(each, np.ones((2 * apart + 1,) * 2, np.uint8)) for each in maps])
    values = np.where(maps >= tops, maps, -np.inf).reshape(len(maps), -1)
    cells = np.argpartition(-values, range(count), axis=1)[:, :count]
    return cells, np.take_along_axis(values, cells, axis=1)


def _salience_in_one(footage: Footage, path: np.ndarray, side: int) -> np.ndarray:
    """How much each place is a blob or a corner of colour, that is not the hand, and that moves."""
    first, last = (
        cv2.resize(footage.images[0][n], (side, side), interpolation=cv2.INTER_AREA)
        for n in (0, -1)
    )
    logs = logs_of(first)
    logs -= 0.6 * logs.mean(axis=2, keepdims=True)
    corners = sum(
        cv2.cornerMinEigenVal(cv2.GaussianBlur(c, (0, 0), 0.8), 3) for c in cv2.split(logs)
    )
    moved, is_free = unlike(logs_of(first), logs_of(last)), np.ones((side, side), np.float32)
    for state, mask, lowest_m in (path[0], is_free, 0.025), (path[-1], moved, 0.0):
        axis = state[:3] + np.outer([lowest_m + _HAND_M / 2, 0.3], from_euler(*state[3:6])[:, 2])
        tips, wrist = footage.camera.project(axis) * side / STORED_PX
        width = _HAND_M * 2 * math.dist(tips, wrist) / math.dist(*axis)
        cv2.line(mask, tips.astype(int).tolist(), wrist.astype(int).tolist(), (0,), 1 + int(width))
    contrast = np.sqrt(np.maximum(corners, 0))
    is_peak = contrast >= cv2.dilate(contrast, np.ones((5, 5), np.uint8))
    return contrast / (contrast + _PLAIN) * is_peak * is_free * (1 + 0.3 * cv2.blur(moved, (5, 5)))


class Spots:
    """Places that stand out in some demo's first frame, with their best matches in every demo."""

    def __init__(self, footage: Footage, paths: np.ndarray) -> None:
        frames, self._camera = [own[0] for own in footage.frames], footage.camera
        fine, coarse = (np.array([_blurred(frame, s) for frame in frames]) for s in (0.8, 2.5))
        side, salience = fine.shape[1], np.linalg.norm(fine - coarse, axis=-1)
        salience *= np.linalg.norm(fine - np.median(fine, axis=0), axis=-1) + 0.02
        if len(frames) == 1:  # Nothing differs between demos then.
            salience = _salience_in_one(footage, paths[0], side)[None]
        cells, values = _peaks(salience, _SPOTS // max(2, len(frames)), 2)
        looks = np.concatenate([fine, 1.5 * coarse], axis=-1).reshape(len(frames), side**2, -1)
        wanted = np.concatenate([look[own] for look, own in zip(looks, cells, strict=True)])
        found = [
            _peaks(
                (2 * wanted @ look.T - np.square(look).sum(1)).reshape(-1, side, side), _MATCHES, 3
            )
            for look in looks
        ]
        matches, likeness = (np.stack(each, axis=1) for each in zip(*found, strict=True))
        self._sources = np.repeat(range(len(frames)), cells.shape[1])
        self._pixels = (
            np.stack([matches % side, matches // side], -1) + 0.5
        ) * STORED_PX / side - 0.5
        distances = (
            np.square(wanted).sum(axis=1)[:, None, None] - likeness
        )  # Spots, demos, matches.
        usual = distances[..., 0].sum(axis=1) / max(1, len(frames) - 1) + 0.02
        self._costs = 3 * (distances - distances[..., :1]) / usual[:, None, None]
        self._priors = np.log((values.ravel() / values.max()).clip(1e-6) * usual.min() / usual)
        self._priors *= 4 if len(frames) == 1 else 1
        self._near_m = _NEAR_M / (2 if len(frames) == 1 else 1)

    def leave_out(self, points: np.ndarray) -> None:
        """No more is proposed where an object is known, which is at these points in the demos."""
        own = self._pixels[range(len(self._sources)), self._sources, 0]
        known = points[self._sources]
        away_m = np.linalg.norm(self._camera.on_plane(own, known[:, 2]) - known, axis=1)
        self._priors[away_m < _SAME_M] -= 99

    def best_for(self, hands: np.ndarray, place_m: float, height_m: float) -> Proposal:
        """Takes each demo's state at a moment, and how well its place and height are known."""
        rises, turns = hands[:, 2] - hands[:, 2].mean(), half_turns(hands[:, YAW] - hands[0, YAW])
        options = itertools.product(
            _BELOW_M,
            [(0 * rises, place_m), (rises, np.hypot(place_m, height_m))][
                : 1 + int(rises.std() > VARIES_M)
            ],
            [0 * turns, turns][: 1 + int(turns.std() > TURNS_RAD)],
        )
        proposals = (self._best(hands, below, rise, m, turn) for below, (rise, m), turn in options)
        return max(proposals, key=lambda proposal: proposal.evidence)

    def _best(
        self,
        hands: np.ndarray,
        below_m: float,
        rises: np.ndarray,
        known_m: float,
        turns: np.ndarray,
    ) -> Proposal:
        spots, heights_m = np.arange(len(self._sources)), hands[:, 2].mean() - below_m + rises
        points = self._camera.on_plane(self._pixels, heights_m[:, None])
        offsets = np.nan_to_num((points[..., :2] - hands[:, None, :2]) @ [1, 1j], nan=9)
        offsets *= np.exp(-1j * turns)[:, None]
        own = offsets[spots, self._sources, 0]
        misfits = 3 * np.log1p((abs(offsets - own[:, None, None]) / _TOLERANCES_M / 2) ** 2)
        picks = spots[:, None], np.arange(len(hands)), (self._costs + misfits).argmin(axis=-1)
        spread = variance(np.moveaxis(offsets[picks], -1, 0)) + 0.003**2  # Tolerances, spots.
        away_m = np.hypot(abs(own), 0.7 * below_m)
        evidence = (len(hands) - 1) * np.log(known_m**2 / spread) - self._costs[picks].sum(axis=-1)
        evidence += (
            self._priors - 2 * np.log1p((away_m / self._near_m) ** 2) - 99 * (away_m > _FAR_M)
        )
        evidence -= _ABOVE * (below_m < 0)
        best = offsets[picks].reshape(-1, len(hands))[evidence.argmax()]
        strays_m = abs(
            best - median(best)
        )  # A demo whose match strays gets the place that it should.
        best = np.where(strays_m > 0.02 + 3 * np.median(strays_m), median(best), best)
        places = hands[:, :2] @ [1, 1j] + best * np.exp(1j * turns)
        return Proposal(
            evidence.max(), np.c_[places.real, places.imag, heights_m], bool(turns.any())
        )
