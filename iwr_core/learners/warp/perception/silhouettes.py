"""The hand's silhouette, as what differs from the background and moves with the hand's pose."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from iwr_core.data.labels import GRIPPER
from iwr_core.learners.warp.perception.camera import Camera
from iwr_core.robot import rotations
from iwr_core.robot.grip import MOST_EMPTY, OPEN

_STEP_M = 0.006  # The hand moves at least this far from shot to shot.
_ELSEWHERE_M = 0.06
_MOST_SHOTS = 80
_DOWN_M, _ACROSS_M = np.arange(-30, 45) * 0.004, np.arange(-35, 36) * 0.004
_SOLID = 0.5  # The share of the shots in which a point of the hand stands out.
_FINGERS_M, _TIPS_M = (
    0.07,
    0.016,
)  # How far the fingers, and their point of grasp, are from its end.
_GRID = np.meshgrid(np.arange(-12, 13) * 0.006, np.arange(-1, 19) * 0.006)
_HAND = np.concatenate([np.insert(np.dstack(_GRID), axis, 0, 2) for axis in (0, 1)]).reshape(-1, 3)


def logs_of(image: np.ndarray) -> np.ndarray:
    return np.log(image + np.float32(12))


class Film(NamedTuple):
    """What one camera saw of one demo."""

    images: Sequence[np.ndarray]
    states: np.ndarray


class Shot(NamedTuple):
    image: np.ndarray
    position: np.ndarray
    rotation: np.ndarray  # From pointing down.
    opening: float

    @property
    def logs(self) -> np.ndarray:
        return logs_of(self.image)

    def up_the_hand(self, lengths_m: np.ndarray) -> np.ndarray:
        return self.position + np.multiply.outer(lengths_m, self.rotation[:, 2])


def shots_of(film: Film) -> list[Shot]:
    """Leaves out the frames in which the hand has hardly moved on."""
    shots: list[Shot] = []
    for step, state in enumerate(film.states):
        if not shots or math.dist(state[:3], shots[-1].position) > _STEP_M:
            turn = rotations.from_euler(*state[3:GRIPPER])
            shots.append(Shot(film.images[step], state[:3], turn, state[GRIPPER]))
    return shots


def unlike(logs: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From 0 to 1, for the logarithms of two frames. A shadow counts for little."""
    brightness = (logs - other) @ np.full(3, 1 / 3, np.float32)
    hue = np.square(logs - other - brightness[..., None]) @ np.ones(3, np.float32)
    squares = hue / 0.2**2 + np.maximum(brightness / 0.3, -brightness / 1.1) ** 2
    return squares**2 / (1 + squares**2)


def _foregrounds(shots: Sequence[Shot]) -> Iterator[np.ndarray]:
    """What is unlike the first shot, the last, and the furthest. So it is no object at rest."""
    logs, positions = [shot.logs for shot in shots], [s.position for s in shots]
    for own, away_m in zip(logs, cdist(positions, positions), strict=True):
        others = {
            int(away_m.argmax()),
            *(n for n in (0, len(shots) - 1) if away_m[n] > _ELSEWHERE_M),
        }
        yield np.min([unlike(own, logs[n]) for n in others], axis=0)


def _sampled(masks: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    settings = {"interpolation": cv2.INTER_LINEAR, "borderMode": cv2.BORDER_REPLICATE}
    pairs = zip(masks, pixels.astype(np.float32), strict=True)
    return np.array([cv2.remap(mask, at, None, **settings) for mask, at in pairs])  # type: ignore[call-overload]


class Silhouettes:
    def __init__(self, films: Sequence[Sequence[Shot]]) -> None:
        every = 1 + sum(map(len, films)) // _MOST_SHOTS
        self._masks = np.array([mask for shots in films for mask in _foregrounds(shots[::every])])
        self._blurred = np.array([cv2.GaussianBlur(mask, (0, 0), 1.5) for mask in self._masks])
        shots = [shot for shots in films for shot in shots[::every]]
        self._positions, self._turns, self._openings = map(
            np.array, [*zip(*shots, strict=True)][1:]
        )
        self._points = self._positions[:, None] + _HAND @ self._turns.swapaxes(1, 2)
        alike = np.equal.outer(*[(3 * self._openings).round()] * 2)  # The fingers are as far apart.
        self._deviation = (np.eye(len(shots)) - alike / alike.sum(axis=1)[:, None]).astype(
            np.float32
        )

    def offset_of_tips(self, camera: Camera) -> np.ndarray:
        """How far from where this camera puts the fingertips the mean silhouette has them."""
        axes = self._turns[..., 2]
        sides = np.cross(self._positions - camera.position, axes)
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        points = self._positions[:, None] - _DOWN_M[:, None] * axes[:, None]
        points = points[:, :, None] + _ACROSS_M[:, None] * sides[:, None, None]
        is_empty = max(self._openings > OPEN, self._openings < MOST_EMPTY, key=np.sum)
        values = _sampled(self._masks, camera.project(points))
        mean = (values[is_empty] if is_empty.sum() >= 6 else values).mean(axis=0)
        parts = cv2.connectedComponents((mean >= _SOLID * mean.max()).astype(np.uint8))[1]
        rows, columns = np.nonzero(parts == np.bincount(parts[parts > 0]).argmax())
        end_m = np.quantile(_DOWN_M[rows], 0.99)
        across_m = np.quantile(_ACROSS_M[columns[_DOWN_M[rows] > end_m - _FINGERS_M]], [0.03, 0.97])
        return (across_m.mean() * sides - (end_m - _TIPS_M) * axes).mean(axis=0)

    def solidity(self, camera: Camera) -> float:
        """From 0 to 1: how well the hand stands out where this camera puts it."""
        seen = _sampled(self._blurred, camera.project(self._points)[:, None])
        return float(np.quantile(seen.mean(axis=0), 0.9))

    def flicker(self, camera: Camera) -> np.ndarray:
        """How points that move with the hand vary between shots. The squares sum to at most 1."""
        seen = _sampled(self._blurred, camera.project(self._points)[:, None])[:, 0]
        return (self._deviation @ seen).ravel() / math.sqrt(seen.var() * seen.size + 1e-9)
