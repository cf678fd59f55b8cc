"""Gaussian kernel densities, and the importance weight p_target / p_prior, in logs.

    p(z) = mean_i N(z; x_i, h^2 cov(x)),  h = c n^(-1/(d+4))

Each set has its own covariance, and a query's own kernel is counted, as in the paper.
"""

import logging
import math

import numpy as np
import torch
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError, require
from iwr_core.learning.device import pick_device
from iwr_core.retrieval.config import PAPER_BANDWIDTH
from iwr_core.retrieval.kernel_sum import log_kernel_sums, log_self_kernel_sums

# A covariance is nearly singular if its least eigenvalue is below this share of its largest,
# with each column in units of the prior's spread.
SINGULAR = 1e-9
_PRIOR_RIDGE = 1e-4

logger = logging.getLogger(__name__)


def log_importance_weights(
    target: ArrayLike,
    prior: ArrayLike,
    *,
    bandwidth: float = PAPER_BANDWIDTH,
    device: str | None = None,
) -> np.ndarray:
    """log p_target - log p_prior at each of the prior's points.

    `target` is (m, d) and `prior` is (n, d); the result is (n,). `bandwidth` is the paper's c.
    The work is done on CUDA where there is one, in memory linear in n.
    """
    target, prior = _points("target", target, least=1), _points("prior", prior, least=2)
    require(
        target.shape[1] == prior.shape[1],
        f"target has {target.shape[1]} columns and prior has {prior.shape[1]}. "
        "Embed both with one encoder.",
    )
    require(
        0 < bandwidth < math.inf, f"bandwidth is {bandwidth}. Give a number above 0, such as 4."
    )
    where = pick_device(device)
    return target_log_density(target, prior, bandwidth, where) - prior_log_density(
        prior, bandwidth, where
    )


def prior_log_density(prior: np.ndarray, bandwidth: float, device: torch.device) -> np.ndarray:
    """log p_prior at the prior's own points."""
    whiten, log_norm = _kernel(_prior_covariance(prior), len(prior), bandwidth)
    sums = log_self_kernel_sums((prior - prior.mean(axis=0)) @ whiten, device)
    if (own_share := math.exp(-np.median(sums))) > 0.5:
        logger.warning(
            f"a typical step's own kernel is {own_share:.0%} of its p_prior, so dividing by it "
            "does nothing. Use a larger bandwidth or a narrower embedding."
        )
    return sums - log_norm


def target_log_density(
    target: np.ndarray, prior: np.ndarray, bandwidth: float, device: torch.device
) -> np.ndarray:
    """log p_target at the prior's points."""
    whiten, log_norm = _kernel(_target_covariance(target, prior), len(target), bandwidth)
    mean = target.mean(axis=0)
    return log_kernel_sums((prior - mean) @ whiten, (target - mean) @ whiten, device) - log_norm


def _kernel(covariance: np.ndarray, count: int, bandwidth: float) -> tuple[np.ndarray, float]:
    """The matrix that makes each kernel a unit Gaussian, and the log of the sum's divisor."""
    d = len(covariance)
    h = bandwidth * count ** (-1 / (d + 4))
    spread = np.sqrt(np.diag(covariance))  # Taken out first, as columns may differ in size by far.
    chol = np.linalg.cholesky(covariance / np.outer(spread, spread))
    log_det = float(np.log(h * spread * np.diag(chol)).sum())
    whiten = np.linalg.inv(chol).T / (h * spread[:, None])
    return whiten, math.log(count) + d / 2 * math.log(2 * math.pi) + log_det


def _covariance(points: np.ndarray) -> np.ndarray:
    centred = points - points[0]  # A constant column becomes exactly zero.
    centred -= centred.mean(axis=0)
    return centred.T @ centred / max(1, len(points) - 1)


def _is_singular(covariance: np.ndarray, variances: np.ndarray) -> bool:
    eigenvalues = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))
    return bool(eigenvalues[0] <= SINGULAR * eigenvalues[-1] or eigenvalues[-1] <= SINGULAR**2)


def _prior_covariance(prior: np.ndarray) -> np.ndarray:
    """With a small ridge if it is singular. A column that never moves is given unit size."""
    covariance = _covariance(prior)
    variances = np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0)
    singular = _is_singular(covariance, variances)
    return covariance + _PRIOR_RIDGE * np.diag(variances) if singular else covariance


def _target_covariance(target: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """If it is singular, it is shrunk toward the prior's, which counts as d more steps."""
    covariance, broad = _covariance(target), _prior_covariance(prior)
    m, d = target.shape
    if m > d + 1 and not _is_singular(covariance, np.diag(broad)):
        return covariance
    share = d / (m - 1 + d)
    cause = f"only {m} steps in {d} dimensions" if m <= d + 1 else "a direction that never varies"
    logger.warning(f"the demos have {cause}, so their covariance is {share:.0%} the prior's.")
    return (1 - share) * covariance + share * broad


def _points(name: str, values: ArrayLike, least: int) -> np.ndarray:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().double().numpy()
    try:
        points = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise IwrError(f"{name} is not an array of numbers. Give a row for each step.") from None
    require(
        points.ndim == 2,
        f"{name} has shape {points.shape}. Give a 2-D array, with a row for each step.",
    )
    require(points.size, f"{name} is empty, with shape {points.shape}. Give a row for each step.")
    require(len(points) >= least, f"{name} has only one row. A density needs at least {least}.")
    bad = np.flatnonzero(~(np.abs(points) < 1e100).all(axis=1))
    if len(bad):
        raise IwrError(
            f"{name} holds NaN or infinity in {len(bad)} rows, first in row {bad[0]}. Remove them."
        )
    return points
