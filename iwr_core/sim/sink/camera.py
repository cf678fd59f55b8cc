"""Where the main camera stands, and what its sensor does to the picture."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from iwr_core.robot.rotations import from_euler


@dataclass(frozen=True, eq=False)
class Viewpoint:
    position_m: np.ndarray
    rotation: np.ndarray  # Its columns point forward, left and up.
    fovy_deg: float

    def sees(self, points: np.ndarray) -> bool:
        """Whether all of the (n, 3) points are in a picture of 4 by 3."""
        forward, left, up = ((points - self.position_m) @ self.rotation).T
        reach = forward * math.tan(math.radians(self.fovy_deg) / 2)
        return bool(((np.abs(up) < reach) & (np.abs(left) < reach * 4 / 3)).all())


BRIDGES_CAMERA = Viewpoint(  # SimplerEnv's fit of it.
    np.array([0.0, -0.16, 0.336]),
    from_euler(0, math.radians(42), math.radians(27)),
    math.degrees(2 * math.atan(240 / 623.588)),
)


class Sensor:
    """A webcam's blur, white balance, dark corners and noise."""

    def __init__(self, rng: np.random.Generator, width_px: int, height_px: int) -> None:
        self._blur_px = rng.uniform(0.35, 0.6) * width_px / 256
        x, y = np.meshgrid(np.linspace(-1, 1, width_px), np.linspace(-1, 1, height_px))
        falloff = 1 - rng.uniform(0.03, 0.12) * (x**2 + y**2)
        self._gain = (falloff[..., None] * rng.uniform(0.92, 1.08, 3)).astype(np.float32)
        # Drawing noise for each frame would take longer than rendering it.
        self._noise = rng.normal(0.5, rng.uniform(1.5, 4), 2 * self._gain.size).astype(np.float32)

    def read(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first = rng.integers(image.size)
        noise = self._noise[first : first + image.size].reshape(image.shape)
        blurred = cv2.GaussianBlur(image, (0, 0), self._blur_px)
        return (blurred * self._gain + noise).clip(0, 255).astype(np.uint8)
