"""Gaussian kernel density estimates (KDE), and the importance weight w = p_target / p_prior.

    p(z) = mean_i N(z; x_i, h^2 cov(x)),  h = c n^(-1/(d+4))

As in the paper, each set x of n vectors in d dimensions has its own covariance (Sigma), c is the
`bandwidth`, and a point's own kernel counts toward its density. All results are logarithms.
"""

import logging
import math

import numpy as np
import torch
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.learning import distributed
from iwr_core.learning.device import pick_device
from iwr_core.retrieval.config import PAPER_BANDWIDTH
from iwr_core.retrieval.kernel_sum import log_kernel_sums, log_self_kernel_sums
from iwr_core.retrieval.samples import Kernel, Samples, is_singular

MAX_EXACT_STEPS = 250_000  # Above this, p_prior uses a sample of the steps as kernel centres.
SAMPLED_CENTRES = 16_384
PAPER_BATCH = 4096
_CHECKED_STEPS = 500


def log_importance_weights(
    target: ArrayLike,
    prior: ArrayLike,
    *,
    bandwidth: float = PAPER_BANDWIDTH,
    exact: bool = False,
    device: str | None = None,
) -> np.ndarray:
    """Returns log w = log p_target - log p_prior at each of the prior's points.

    `target` is (m, d) and `prior` is (n, d); the result is (n,). `bandwidth` is the paper's c.
    The work is done on CUDA where there is one, in memory linear in n. Above 250,000 points,
    p_prior is estimated from a sample of them and the error is logged, unless `exact` is set.
    """
    demos, others = checked_samples(target, prior)
    require(
        0 < bandwidth < math.inf, f"bandwidth is {bandwidth}. Give a number above 0, such as 4."
    )
    where, density = pick_device(device), exact_log_density if exact else prior_log_density
    return target_log_density(demos, others, bandwidth, where) - density(others, bandwidth, where)


def checked_samples(target: ArrayLike, prior: ArrayLike) -> tuple[Samples, Samples]:
    demos, others = Samples(_points("target", target, 1)), Samples(_points("prior", prior, 2))
    require(
        demos.dimensions == others.dimensions,
        f"target has {demos.dimensions} columns and prior has {others.dimensions}. "
        "Embed both with one encoder.",
    )
    return demos, others


def target_kernel(target: Samples, prior: Samples, bandwidth: float, quiet: bool = False) -> Kernel:
    """If the demos' covariance is singular, it is mixed with the prior's, as if from d steps."""
    m, d, covariance = target.count, target.dimensions, target.moments[1]
    if m <= d + 1 or is_singular(covariance, np.diag(prior.covariance)):
        share = d / (m - 1 + d)
        covariance = (1 - share) * covariance + share * prior.covariance
        few = f"only {m} steps in {d} dimensions"
        cause = few if m <= d + 1 else "a direction that never varies"
        if not quiet:
            logger.warning(
                f"the demos have {cause}, so {share:.0%} of their covariance is the prior's."
            )
    return Kernel.of(target, bandwidth * target.scott(), covariance)


def prior_kernel(prior: Samples, bandwidth: float) -> Kernel:
    return Kernel.of(prior, bandwidth * prior.scott())


def log_density_at(
    points: np.ndarray, centres: Samples, kernel: Kernel, device: torch.device
) -> np.ndarray:
    """Evaluates a density with any number of kernel centres at a few points."""
    queries, sums = kernel.whiten(points), np.full(len(points), -np.inf)
    for block in np.array_split(centres.points, 1 + centres.count // SAMPLED_CENTRES):
        sums = np.logaddexp(sums, log_kernel_sums(queries, kernel.whiten(block), device))
    return sums + kernel.log_peak - math.log(centres.count)


def target_log_density(
    target: Samples, prior: Samples, bandwidth: float, device: torch.device, quiet: bool = False
) -> np.ndarray:
    """Returns log p_target at the prior's points."""
    kernel = target_kernel(target, prior, bandwidth, quiet)
    centres = kernel.whiten(target.points)
    sums = prior.mapped(lambda block: log_kernel_sums(kernel.whiten(block), centres, device))
    return sums + kernel.log_peak - math.log(target.count)


# Each of the following functions returns log p_prior at the prior's own points.


def prior_log_density(prior: Samples, bandwidth: float, device: torch.device) -> np.ndarray:
    density = exact_log_density if prior.count <= MAX_EXACT_STEPS else sampled_log_density
    return density(prior, bandwidth, device)


def exact_log_density(prior: Samples, bandwidth: float, device: torch.device) -> np.ndarray:
    kernel = prior_kernel(prior, bandwidth)
    sums = log_self_kernel_sums(kernel.whiten(prior.points), device)
    _warn_of_own_kernels(sums)
    return sums + kernel.log_peak - math.log(prior.count)


def sampled_log_density(prior: Samples, bandwidth: float, device: torch.device) -> np.ndarray:
    """Counts each point's own kernel exactly, and estimates the other kernels from a sample."""
    kernel = prior_kernel(prior, bandwidth)
    sums = np.logaddexp(0, _sampled_others(prior, kernel, device))
    _warn_of_own_kernels(sums)
    density = sums + kernel.log_peak - math.log(prior.count)
    checked = np.random.default_rng(1).integers(prior.count, size=_CHECKED_STEPS)
    errors = np.abs(density[checked] - log_density_at(prior.points[checked], prior, kernel, device))
    # Scores have the same error. It is a warning if it is large enough to change the selection.
    logger.log(
        logging.WARNING if errors.mean() > 0.1 else logging.INFO,
        f"p_prior is estimated from {min(SAMPLED_CENTRES, prior.count):,} of the {prior.count:,} "
        f"steps. At {len(checked)} random steps, its log is off by {errors.mean():.2g} on "
        f"average, and {errors.max():.2g} at most.",
    )
    return density


def _sampled_others(prior: Samples, kernel: Kernel, device: torch.device) -> np.ndarray:
    """Estimates, for each point, the log of the sum of the other n - 1 points' kernels."""
    n, count = prior.count, min(SAMPLED_CENTRES, prior.count)
    # The sample is stratified, so that every part of the prior has its share of the centres.
    edges = np.arange(count + 1) * n // count
    chosen = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    centres = kernel.whiten(prior.points[chosen])
    sums = prior.mapped(lambda block: log_kernel_sums(kernel.whiten(block), centres, device))
    sums += math.log((n - 1) / count)
    sums[chosen] = log_kernel_sums(centres, centres, device, without=np.arange(count))
    sums[chosen] += math.log((n - 1) / (count - 1))
    return sums


def left_out_log_density(prior: Samples, bandwidth: float, device: torch.device) -> np.ndarray:
    """The leave-one-out density, which excludes each point's own kernel."""
    kernel = prior_kernel(prior, bandwidth)
    if prior.count > MAX_EXACT_STEPS:
        logger.info(f"p_prior is estimated from {SAMPLED_CENTRES:,} of the {prior.count:,} steps.")
        sums = _sampled_others(prior, kernel, device)
    else:
        points = kernel.whiten(prior.points)
        sums = log_self_kernel_sums(points, device)
        isolated = sums < math.log(2)  # Subtracting 1 from these would leave rounding error.
        sums[~isolated] += np.log1p(-np.exp(-sums[~isolated]))
        if len(rows := np.flatnonzero(isolated)):
            sums[rows] = log_kernel_sums(points[rows], points, device, without=rows)
    return sums + kernel.log_peak - math.log(prior.count - 1)


def batched_log_density(
    prior: Samples, bandwidth: float, device: torch.device, as_released: bool = False
) -> np.ndarray:
    """As in the paper, the prior is split into random batches, and each has a KDE of its own.

    The authors' released code uses 1 / B for a batch's size B, which inverts Scott's factor.
    """
    order, results = np.random.default_rng(0).permutation(prior.count), np.zeros(prior.count)
    batches = np.array_split(order, math.ceil(prior.count / PAPER_BATCH))
    for rows in batches[distributed.share(len(batches))]:
        batch = Samples(prior.points[rows])
        kernel = Kernel.of(batch, bandwidth * batch.scott() ** (-1 if as_released else 1))
        points = kernel.whiten(batch.points)
        sums = log_kernel_sums(points, points, device)
        results[rows] = sums + kernel.log_peak - math.log(batch.count)
    return distributed.summed(results)


def _warn_of_own_kernels(log_sums: np.ndarray) -> None:
    if (own_share := math.exp(-np.median(log_sums))) > 0.5:
        logger.warning(
            f"a typical step's own kernel is {own_share:.0%} of its p_prior, so dividing by "
            "p_prior has no effect. Use a larger bandwidth, or the rule iwr-pca."
        )


def _points(name: str, values: ArrayLike, minimum: int) -> np.ndarray:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().to(torch.promote_types(values.dtype, torch.float32)).numpy()
    try:
        single = getattr(values, "dtype", None) == np.float32  # float32 is kept, to save memory.
        points = np.asarray(values, dtype=np.float32 if single else np.float64)
    except (TypeError, ValueError):
        raise IwrError(f"{name} is not an array of numbers. Give a row for each step.") from None
    require(
        points.ndim == 2,
        f"{name} has shape {points.shape}. Give a 2-D array, with a row for each step.",
    )
    require(points.size, f"{name} is empty, with shape {points.shape}. Give a row for each step.")
    require(len(points) >= minimum, f"{name} has only one row. A density needs at least {minimum}.")
    if not -1e100 < float(points.min()) <= float(points.max()) < 1e100:
        bad = np.flatnonzero(~(np.abs(points, dtype=float) < 1e100).all(axis=1))
        raise IwrError(
            f"{name} holds NaN or infinity in {len(bad)} rows, first in row {bad[0]}. Remove them."
        )
    return points
