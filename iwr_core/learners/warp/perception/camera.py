"""A pinhole camera in the arm's base frame. Its pixels are those of a stored frame."""

from dataclasses import dataclass

import numpy as np

_NEAREST_M = 0.05


def projected(matrices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Projects (n, 3) points by (..., 3, 4) matrices, to (..., n, 2) pixels."""
    seen = points @ matrices[..., :3].swapaxes(-1, -2) + matrices[..., None, :, 3]
    return seen[..., :2] / np.maximum(seen[..., 2:], _NEAREST_M)


@dataclass(frozen=True)
class Camera:
    matrix: np.ndarray  # (3, 4). Its last row gives the depth in metres.

    @property
    def position(self) -> np.ndarray:
        return -np.linalg.solve(self.matrix[:, :3], self.matrix[:, 3])

    def project(self, points: np.ndarray) -> np.ndarray:
        return projected(self.matrix, points.reshape(-1, 3)).reshape(*points.shape[:-1], 2)

    def on_plane(self, pixels: np.ndarray, height_m: float | np.ndarray) -> np.ndarray:
        """Where the pixels' rays meet a horizontal plane. It is NaN above the horizon."""
        rays = np.insert(pixels, 2, 1, axis=-1) @ np.linalg.inv(self.matrix[:, :3]).T
        depths_m = (height_m - self.position[2]) / rays[..., 2]
        return self.position + rays * np.where(depths_m > _NEAREST_M, depths_m, np.nan)[..., None]
