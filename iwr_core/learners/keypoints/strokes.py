"""The path of a stroke, such as a wipe. Along it, the keypoint runs a little ahead of the fingers.

Places are complex numbers, x + iy in metres.
"""

from collections.abc import Sequence

import numpy as np

LEAD_M = 0.03  # How far the keypoint runs ahead.
_BEHIND_M = 0.04
_POINTS = 32
_ALIKE_M = 0.02  # Strokes that are this near on average have one shape.
_LEAST_CHORD_M = 0.03  # Ends that are nearer than this give a stroke no direction.
_STEP_M = 0.002


def _lengths(path: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], abs(np.diff(path)).cumsum()])


def _resampled(path: np.ndarray, count: int) -> np.ndarray:
    lengths = _lengths(path)
    return np.interp(np.linspace(0, lengths[-1], count), lengths, path)


def leads_of(path: np.ndarray) -> np.ndarray:
    """Returns the running keypoint for each place of a path."""
    lengths = _lengths(path)
    return np.interp(lengths + LEAD_M, lengths, path)


def behind(place: np.ndarray | complex, lead: np.ndarray | complex) -> np.ndarray:
    """To the policy, a stroke is a straight stretch that runs from here, through `place`."""
    return place - _BEHIND_M * np.exp(1j * np.angle(lead - place))


def _laid(path: np.ndarray, chord: complex) -> np.ndarray:
    """Turns a path that starts at 0 and draws it out, so that it ends at `chord`."""
    if min(abs(chord), abs(path[-1])) > _LEAST_CHORD_M:
        path = path * np.exp(1j * np.angle(chord / path[-1]))
    return path + np.linspace(0, 1, len(path)) * (chord - path[-1])


def shape_of(strokes: Sequence[np.ndarray]) -> np.ndarray:
    """Returns the mean of the most typical stroke and those that are like it. It starts at 0."""
    chord = complex(np.mean([stroke[-1] - stroke[0] for stroke in strokes]))
    paths = np.array([_laid(_resampled(s - s[0], _POINTS), chord) for s in strokes])
    apart_m = abs(paths[:, None] - paths).mean(axis=2)
    return paths[apart_m[apart_m.sum(axis=1).argmin()] < _ALIKE_M].mean(axis=0)


class Wipe:
    """Follows the demos' shape from the stroke's first keypoint to its last."""

    def __init__(self, shape: np.ndarray, start: complex, end: complex) -> None:
        path = start + _laid(shape, end - start)
        self._path = _resampled(path, 2 + int(_lengths(path)[-1] / _STEP_M))
        self._leads, self._index = leads_of(self._path), 0

    def follow(self, fingers: complex) -> None:
        """It only moves on, and by little, so that a path may cross itself."""
        ahead = self._path[self._index : self._index + int(2 * LEAD_M / _STEP_M)]
        self._index += int(abs(ahead - fingers).argmin())

    @property
    def start(self) -> complex:
        """Where the fingers should be now."""
        return complex(self._path[self._index])

    @property
    def lead(self) -> complex:
        return complex(self._leads[self._index])

    @property
    def is_done(self) -> bool:
        return self._index >= len(self._path) - 3
