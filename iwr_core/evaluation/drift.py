"""Detects whether the camera has moved or the light has changed since the demos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from iwr_core.data import pixels

MAX_SHIFT, MAX_LIGHT = 0.02, 0.2
_SIDE_PX = 128


@dataclass(frozen=True, kw_only=True)
class Drift:
    shift: float  # The shift of the image, as a fraction of its side.
    light: float  # The relative change in brightness.

    @property
    def warning(self) -> str:
        changes = []
        if self.shift > MAX_SHIFT:
            changes.append(f"has moved by {self.shift:.0%} of the picture")
        if abs(self.light) > MAX_LIGHT:
            changes.append(f"is {abs(self.light):.0%} {'brighter' if self.light > 0 else 'darker'}")
        return f"Since the demos, the view {' and '.join(changes)}." if changes else ""


class View:
    """A reference image: the median of several first frames, which removes movable objects."""

    def __init__(self, jpegs: Sequence[bytes]) -> None:
        self._grey = np.median([_grey(jpeg) for jpeg in jpegs], axis=0)

    def drift(self, jpeg: bytes) -> Drift:
        grey, window = _grey(jpeg), cv2.createHanningWindow((_SIDE_PX, _SIDE_PX), cv2.CV_64F)
        (x, y), _ = cv2.phaseCorrelate(self._grey.copy(), grey.copy(), window)
        light = (grey.mean() + 1) / (self._grey.mean() + 1) - 1
        return Drift(shift=round(math.hypot(x, y) / _SIDE_PX, 4), light=round(float(light), 3))


def _grey(jpeg: bytes) -> np.ndarray:
    small = cv2.resize(pixels.decode(jpeg), (_SIDE_PX, _SIDE_PX), interpolation=cv2.INTER_AREA)
    return small.mean(axis=2)
