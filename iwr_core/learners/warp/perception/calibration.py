"""Calibrates a fixed camera from the demos' own motion, with no model of the gripper.

A search finds the camera under which the hand's known motion explains the optical flow. The hand's
silhouette then shows where its fingertips are, and is made as sharp as it can be.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import least_squares

from iwr_core.data.pixels import STORED_PX
from iwr_core.learners.warp.perception.camera import Camera, projected
from iwr_core.learners.warp.perception.silhouettes import Film, Shot, Silhouettes, shots_of, unlike

# A camera is eight numbers: its bearing, pitch and roll, the logarithm of its distance, where the
# middle of the hand's path lies in the frame (2), and the logs of its focal length and aspect.
_LOW = np.array([-math.pi, 0.1, -0.2, math.log(0.25), -0.8, -0.9, 0.0, 0.28])
_HIGH = np.array([math.pi, 1.45, 0.2, math.log(1.6), 0.8, 0.6, 0.9, 0.3])
_STRIDES = np.array([3, 1.5, 0.4, 1.5, 1.5, 1.5, 1.5, 0.3])
_GUESSES, _PAIRS, _LEAST_PAIRS = 12_000, 64, 5
# Each round of the search has a stride, a tolerance of the flow, and a number of cameras it keeps.
_ROUNDS = [(0.06, 0.4, 24)] * 4 + [(0.03, 0.25, 8)] * 6 + [(0.012, 0.15, 2)] * 14
# Points on the hand's axis, back from the fingertips. Those beyond them should not move along.
_AXIS_M = np.array([0.01, 0.04, 0.07, 0.10, -0.035])
_SIGNS = np.array([1, 1, 1, 1, -1], np.float32) / 4
_CHANGED, _ABOUT = 0.7, np.ones((19, 19), np.uint8)
_MOST_FILMS = 6
_FURTHEST_M = 0.05  # Between the frames of a pair.


class Calibration(NamedTuple):
    camera: Camera
    fit: float  # From 0 to 1: how well the hand's motion explains the flow and the silhouette.


def _matrices(numbers: np.ndarray, middle: np.ndarray) -> np.ndarray:
    bearing, pitch, roll, distance, u, v, focal, aspect = np.moveaxis(numbers, -1, 0)[..., None]
    level = np.concatenate([np.sin(bearing), -np.cos(bearing), 0 * bearing], -1)
    forward = np.cos(pitch) * np.cross([0, 0, 1], level) - np.sin(pitch) * [0, 0, 1]
    below = np.cross(forward, level)
    right = (level * np.cos(roll) + below * np.sin(roll)) * np.exp(focal)
    down = (below * np.cos(roll) - level * np.sin(roll)) * np.exp(focal + aspect)
    turn = np.stack([right, down, forward], -2)
    shift = np.concatenate([u, v, u**0], -1) * np.exp(distance) - turn @ middle
    half = STORED_PX / 2
    to_pixels = np.array([[half, 0, half - 0.5], [0, half, half - 0.5], [0, 0, 1]])
    return to_pixels @ np.concatenate([turn, shift[..., None]], -1)


class _Flows:
    def __init__(self, pairs: Sequence[tuple[Shot, Shot]]) -> None:
        method = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        method.setFinestScale(0)
        greys = ([cv2.cvtColor(shot.image, cv2.COLOR_RGB2GRAY) for shot in pair] for pair in pairs)
        flows = np.array([method.calc(*both, None) for both in greys])  # type: ignore[call-overload]
        # The hand's shadow moves much as the hand does, so only stronger changes count.
        changes = np.array([cv2.dilate(unlike(a.logs, b.logs), _ABOUT) for a, b in pairs])
        flows = flows.view(np.complex64)[..., 0] * (changes > _CHANGED)
        self._flows = np.pad(flows, [(0, 0), (1, 1), (1, 1)])
        points = np.array([[shot.up_the_hand(_AXIS_M) for shot in pair] for pair in pairs])
        self.middle, self._points = points[:, :, 1].mean(axis=(0, 1)), points.astype(np.float32)

    def fits(self, numbers: np.ndarray, tolerance: float, count: int = _PAIRS) -> np.ndarray:
        """How much better the hand's motion explains the flow than stillness does."""
        points, matrices = self._points[:count], _matrices(numbers, self.middle).astype(np.float32)
        seen = np.ascontiguousarray(projected(matrices, points.reshape(-1, 3))).view(np.complex64)
        start, end = np.moveaxis(seen.reshape(len(numbers), *points.shape[:3]), 2, 0)
        x, y = ((at + 1.5).clip(0, STORED_PX + 1).astype(int) for at in (start.real, start.imag))
        flow = self._flows[np.arange(len(points))[:, None], y, x]
        size, error = abs(flow) ** 2, abs(flow - (end - start)) ** 2
        width = 0.15 + tolerance**2 * size
        return np.maximum(width / (width + error) - width / (width + size), 0).mean(axis=1) @ _SIGNS

    def search(self, rng: np.random.Generator) -> np.ndarray:
        guesses = rng.uniform(_LOW, _HIGH, (_GUESSES, len(_LOW)))
        fits = np.concatenate([self.fits(part, 0.5, 24) for part in np.split(guesses, 12)])
        best, free = guesses[np.argsort(-fits)], np.array([9, 0, 0, 0, 0, 0, 0, 0.3])
        for stride, tolerance, kept in _ROUNDS:
            moves = rng.normal(0, stride, (kept, 48, len(_LOW))) * _STRIDES
            moves[:, 0] = 0
            tries = np.clip(best[:kept, None] + moves, _LOW - free, _HIGH + free)
            fits = self.fits(tries.reshape(-1, len(_LOW)), tolerance).reshape(kept, -1)
            best = tries[range(kept), fits.argmax(axis=1)][np.argsort(-fits.max(axis=1))]
        return best[0]


def _centred(numbers: np.ndarray, middle: np.ndarray, hand: Silhouettes) -> np.ndarray:
    """Shifts the camera so that the silhouette ends at the fingertips."""
    matrix = _matrices(numbers, middle)
    x, y, depth_m = matrix @ [*(middle + hand.offset_of_tips(Camera(matrix))), 1]
    u, v = (np.array([x, y]) / depth_m + 0.5) / (STORED_PX / 2) - 1
    return np.array([*numbers[:3], math.log(depth_m), u, v, *numbers[6:]])


def _sharpened(numbers: np.ndarray, middle: np.ndarray, hand: Silhouettes) -> np.ndarray:
    """With the right camera, a point that moves with the hand looks the same throughout."""
    free = np.eye(len(numbers))[[0, 1, 2, 3, 6, 7]]

    def errors(changes: np.ndarray) -> np.ndarray:
        trial = numbers + changes @ free
        oddness = (trial[[2, 6, 7]] - [0, 0.45, 0.29]) * [0.3, 0.1, 0.7]
        zoom = changes[4] - changes[3]  # The flow has measured that well.
        flicker = hand.flicker(Camera(_matrices(trial, middle)))
        return np.concatenate([flicker, oddness, 0.3 * changes, [0.6 * zoom]])

    def slopes(changes: np.ndarray) -> np.ndarray:
        here = errors(changes)
        return (
            np.column_stack([errors(changes + d) - here for d in 0.01 * np.eye(len(free))]) / 0.01
        )

    return (
        numbers + least_squares(errors, np.zeros(len(free)), slopes, max_nfev=8, ftol=1e-3).x @ free
    )


def calibrate(films: Sequence[Film], seed: int) -> Calibration | None:
    """Returns None if the hand hardly moves."""
    rng, shots = np.random.default_rng(seed), list(map(shots_of, films[:_MOST_FILMS]))
    pairs = [
        (a, b)
        for own in shots
        for a, b in itertools.pairwise(own)
        if math.dist(a.position, b.position) < _FURTHEST_M
    ]
    if len(pairs) < _LEAST_PAIRS:
        return None
    flows = _Flows([pairs[n] for n in rng.permutation(len(pairs))[:_PAIRS]])
    numbers, middle = flows.search(rng), flows.middle
    fit = float(flows.fits(numbers[None], 0.25)[0])
    hand = Silhouettes(shots)
    numbers = _centred(_sharpened(_centred(numbers, middle, hand), middle, hand), middle, hand)
    camera = Camera(_matrices(numbers, middle))
    return Calibration(camera, min(fit, hand.solidity(camera)))
