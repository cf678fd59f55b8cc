"""A pinhole camera, in the arm's base frame."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor


def project(matrices: Tensor, points: Tensor) -> Tensor:
    """Projects (n, 3) points by (..., 3, 4) matrices to (..., n, 2), from -1 to 1 in the frame."""
    seen = points @ matrices[..., :3].mT + matrices[..., None, :, 3]
    return seen[..., :2] / seen[..., 2:].clamp(min=0.02)


@dataclass(frozen=True)
class Camera:
    matrix: Tensor  # (3, 4)

    def project(self, points: np.ndarray) -> Tensor:
        """Returns (..., 2) places for (..., 3) points, from -1 to 1 across the frame."""
        flat = torch.tensor(points, dtype=torch.float32).reshape(-1, 3)
        return project(self.matrix, flat).reshape(*points.shape[:-1], 2)

    def fractions(self, points: np.ndarray) -> np.ndarray:
        """The same, from 0 to 1."""
        return (self.project(points).numpy() + 1) / 2

    def turned(self, image: np.ndarray, about: np.ndarray, angle_rad: float) -> np.ndarray:
        """Returns the frame as if all of it lay level with a point, and had turned about that."""
        corners = 0.05 * 1j ** np.arange(4)
        seen = (
            self.fractions(about + np.c_[at.real, at.imag, np.zeros(4)]) * image.shape[1::-1] - 0.5
            for at in (corners, corners * np.exp(1j * angle_rad))
        )
        warp = cv2.getPerspectiveTransform(*(at.astype(np.float32) for at in seen))
        return cv2.warpPerspective(image, warp, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)

    @property
    def position(self) -> np.ndarray:
        return -np.linalg.solve(self.matrix[:, :3].numpy(), self.matrix[:, 3].numpy())
