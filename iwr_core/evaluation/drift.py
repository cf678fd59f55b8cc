"""Detects whether the camera has moved or the light has changed since the demos."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from iwr_core.data import pixels
from iwr_core.data.view import aligned, alignment

MAX_SHIFT, MAX_LIGHT = 0.02, 0.2
_GRID = np.array([[[x, y] for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8)]]) * pixels.STORED_PX


@dataclass(frozen=True, kw_only=True)
class Drift:
    shift: float  # Of the image, as a fraction of its side. It is 1 if the views do not match.
    light: float  # The relative change in brightness, beyond the darkest or the brightest demo.

    @property
    def warning(self) -> str:
        if self.shift >= 1:
            return "The view does not match the demos' at all."
        changes = []
        if self.shift > MAX_SHIFT:
            changes.append(f"has moved by {self.shift:.0%} of the picture")
        if abs(self.light) > MAX_LIGHT:
            changes.append(f"is {abs(self.light):.0%} {'brighter' if self.light > 0 else 'darker'}")
        return f"Since the demos, the view {' and '.join(changes)}." if changes else ""


class View:
    def __init__(self, firsts: Sequence[pixels.Frame]) -> None:
        """`firsts` are the demos' first frames. Their median leaves out what is moved about."""
        self.firsts = list(map(_as_stored, firsts))
        self.median = np.median(self.firsts, axis=0).astype(np.uint8)
        self._lights = sorted(float(image.mean()) + 1 for image in self.firsts)

    def compare(self, frame: pixels.Frame) -> tuple[Drift, np.ndarray | None]:
        """Returns the drift, and the frame as the demos' camera would have seen it, if it can."""
        light = float((image := _as_stored(frame)).mean()) + 1
        light = round(light / min(max(light, self._lights[0]), self._lights[-1]) - 1, 3)
        if (homography := alignment(self.median, image)) is None:
            return Drift(shift=1.0, light=light), None
        moves = np.linalg.norm(cv2.perspectiveTransform(_GRID, homography) - _GRID, axis=-1)
        shift = round(float(np.median(moves)) / pixels.STORED_PX, 4)
        return Drift(shift=shift, light=light), aligned(image, homography)

    def drift(self, frame: pixels.Frame) -> Drift:
        return self.compare(frame)[0]


def _as_stored(frame: pixels.Frame) -> np.ndarray:
    return pixels.decode(pixels.to_stored(frame))
