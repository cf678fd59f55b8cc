"""A set of embedding vectors z, and the Gaussian kernel that a KDE puts on each of them.

The linear algebra uses torch. NumPy has its own threads, which keep spinning after each call on
the cores that the kernel sum needs next.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.learning import distributed

# A covariance is nearly singular if its smallest eigenvalue is below this fraction of its largest,
# with each column in units of the prior's spread.
SINGULAR = 1e-9
_RIDGE = 1e-4
MAX_COMPONENTS, _EXPLAINED = 16, 0.9  # Fewer are kept if they explain this share of the variance.
_BLOCK_VALUES = 400_000  # At most this many values are converted to float64 at a time.


def is_singular(covariance: np.ndarray, variances: np.ndarray) -> bool:
    scaled = torch.from_numpy(covariance / np.sqrt(np.outer(variances, variances)))
    eigenvalues = torch.linalg.eigvalsh(scaled)
    return bool(eigenvalues[0] <= SINGULAR * eigenvalues[-1] or eigenvalues[-1] <= SINGULAR**2)


def _centred(points: np.ndarray, origin: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(points.astype(float, order="C")).sub_(torch.from_numpy(origin))


class Samples:
    def __init__(self, points: np.ndarray) -> None:
        self.points = points  # (n, d), float32 or float64
        self.count, self.dimensions = points.shape

    def _blocks(self, rows: slice) -> Iterator[slice]:
        size = max(4096, _BLOCK_VALUES // self.dimensions)
        return (slice(a, min(a + size, rows.stop)) for a in range(rows.start, rows.stop, size))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Returns (n,) values by applying `function` to blocks of points, which all ranks share."""
        results = np.zeros(self.count)
        for rows in self._blocks(distributed.share(self.count)):
            results[rows] = function(self.points[rows])
        return distributed.summed(results)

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
        """The covariance, plus a ridge if it is singular. A constant column is given unit scale."""
        covariance = self.moments[1]
        variances = np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0)
        singular = is_singular(covariance, variances)
        return covariance + _RIDGE * np.diag(variances) if singular else covariance

    @functools.cached_property
    def _principal_axes(self) -> torch.Tensor:
        """The axes of a PCA on standardised columns, so that a column's scale does not matter."""
        spread = np.sqrt(np.diag(self.covariance))
        correlation = torch.from_numpy(self.moments[1] / np.outer(spread, spread))
        variances, axes = (part.flip(-1) for part in torch.linalg.eigh(correlation))
        count = 1 + int((variances.cumsum(0) < _EXPLAINED * variances.sum()).sum())
        return axes[:, : min(count, MAX_COMPONENTS)] / torch.from_numpy(spread[:, None])

    def components_of(self, other: "Samples") -> "Samples":
        """Projects the points of `other` onto the first principal components of these samples."""
        blocks = (other.points[rows] for rows in other._blocks(slice(0, other.count)))
        parts = [_centred(block, self.moments[0]) @ self._principal_axes for block in blocks]
        return Samples(torch.cat(parts).numpy())

    def scott(self) -> float:
        """Scott's factor, n^(-1/(d+4)). The paper's bandwidth h is c times this."""
        return self.count ** (-1 / (self.dimensions + 4))


@dataclass(frozen=True)
class Kernel:
    """The Gaussian N(0, h^2 Sigma), for the paper's bandwidth h and covariance Sigma."""

    origin: np.ndarray
    matrix: np.ndarray
    log_peak: float

    @classmethod
    def of(cls, samples: Samples, h: float, covariance: np.ndarray | None = None) -> "Kernel":
        covariance = samples.covariance if covariance is None else covariance
        spread = np.sqrt(np.diag(covariance))  # Divided out first, as scales may differ widely.
        chol = torch.linalg.cholesky(torch.from_numpy(covariance / np.outer(spread, spread)))
        log_det = float(np.log(h * spread * chol.diag().numpy()).sum())
        matrix = torch.linalg.inv(chol).numpy().T / (h * spread[:, None])
        return cls(samples.moments[0], matrix, -len(spread) / 2 * math.log(math.tau) - log_det)

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """Maps points to float64 coordinates in which the kernel is a unit Gaussian."""
        return (_centred(points, self.origin) @ torch.from_numpy(self.matrix)).numpy()
