"""A set of points, and the Gaussian kernel that a density puts on each of them.

The linear algebra is torch's. NumPy's has threads of its own, which go on spinning after each call,
on the cores that the kernel sum needs next.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.learning import team

# A covariance is nearly singular if its least eigenvalue is below this share of its largest,
# with each column in units of the prior's spread.
SINGULAR = 1e-9
_RIDGE = 1e-4
MOST_COMPONENTS, _EXPLAINED = 16, 0.9  # Fewer are kept if they explain this share of the variance.
_BLOCK_VALUES = 400_000  # Only so many are turned into float64 at a time.


def is_singular(covariance: np.ndarray, variances: np.ndarray) -> bool:
    scaled = torch.from_numpy(covariance / np.sqrt(np.outer(variances, variances)))
    eigenvalues = torch.linalg.eigvalsh(scaled)
    return bool(eigenvalues[0] <= SINGULAR * eigenvalues[-1] or eigenvalues[-1] <= SINGULAR**2)


def _centred(points: np.ndarray, origin: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(points.astype(float, order="C")).sub_(torch.from_numpy(origin))


class Cloud:
    def __init__(self, points: np.ndarray) -> None:
        self.points = points  # (n, d), float32 or float64
        self.count, self.dimensions = points.shape

    def _blocks(self, rows: slice) -> Iterator[slice]:
        size = max(4096, _BLOCK_VALUES // self.dimensions)
        return (slice(a, min(a + size, rows.stop)) for a in range(rows.start, rows.stop, size))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(n,): a number for each point, from blocks of them that the team's processes share."""
        results = np.zeros(self.count)
        for rows in self._blocks(team.share(self.count)):
            results[rows] = function(self.points[rows])
        return team.summed(results)

    @functools.cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance."""
        near = self.points[: self.count : 1 + self.count // 64].astype(float)
        origin = near[0] + (near - near[0]).mean(axis=0)  # A constant column becomes exactly zero.
        total, squares = np.zeros(self.dimensions), np.zeros((self.dimensions,) * 2)
        for rows in self._blocks(slice(0, self.count)):
            centred = _centred(self.points[rows], origin)
            total += centred.sum(dim=0).numpy()
            squares += (centred.T @ centred).numpy()
        shift = total / self.count
        return origin + shift, (squares - np.outer(total, shift)) / max(1, self.count - 1)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """With a small ridge if it is singular. A column that never moves is given unit size."""
        covariance = self.moments[1]
        variances = np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0)
        singular = is_singular(covariance, variances)
        return covariance + _RIDGE * np.diag(variances) if singular else covariance

    @functools.cached_property
    def _principal_axes(self) -> torch.Tensor:
        """With each column in units of its spread, so that no column counts for its scale."""
        spread = np.sqrt(np.diag(self.covariance))
        correlation = torch.from_numpy(self.moments[1] / np.outer(spread, spread))
        variances, axes = (part.flip(-1) for part in torch.linalg.eigh(correlation))
        count = 1 + int((variances.cumsum(0) < _EXPLAINED * variances.sum()).sum())
        return axes[:, : min(count, MOST_COMPONENTS)] / torch.from_numpy(spread[:, None])

    def components_of(self, other: "Cloud") -> "Cloud":
        """The other's points along this cloud's first principal components."""
        blocks = (other.points[rows] for rows in other._blocks(slice(0, other.count)))
        parts = [_centred(block, self.moments[0]) @ self._principal_axes for block in blocks]
        return Cloud(torch.cat(parts).numpy())

    def scott(self) -> float:
        return self.count ** (-1 / (self.dimensions + 4))


@dataclass(frozen=True)
class Kernel:
    """N(0, h^2 covariance)"""

    origin: np.ndarray
    matrix: np.ndarray
    log_peak: float

    @classmethod
    def of(cls, cloud: Cloud, h: float, covariance: np.ndarray | None = None) -> "Kernel":
        covariance = cloud.covariance if covariance is None else covariance
        spread = np.sqrt(np.diag(covariance))  # Taken out first: columns may differ by far.
        chol = torch.linalg.cholesky(torch.from_numpy(covariance / np.outer(spread, spread)))
        log_det = float(np.log(h * spread * chol.diag().numpy()).sum())
        matrix = torch.linalg.inv(chol).numpy().T / (h * spread[:, None])
        return cls(cloud.moments[0], matrix, -len(spread) / 2 * math.log(math.tau) - log_det)

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """In float64, where the kernel is a unit Gaussian."""
        return (_centred(points, self.origin) @ torch.from_numpy(self.matrix)).numpy()
