"""Chooses the bandwidth c and the threshold eta by leave-one-demo-out cross-validation.

A held-out demo is data that retrieval should keep. So the best bandwidth is the one that ranks its
steps highest among the prior's. The threshold is a weight of 1, where a step is as likely in the
demos as in the prior. Smoothing shifts the weights, so it is moved if too few or too many pass it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import as_typed, require
from iwr_core.retrieval import kde
from iwr_core.retrieval.samples import Samples

BANDWIDTHS = 1.0, 2.0, 4.0  # Above the paper's 4, p_target is little more than one Gaussian.
_REJECTED = 0.05, 0.5  # Bounds on the fraction of held-out steps that are below the threshold.
_MIN_DEMOS = 3
_MAX_FOLDS = 20
_RANKED_STEPS = 2000  # This many are sampled from the prior, and as many from the demos.


class Choice(NamedTuple):
    outranked_by: float  # The mean fraction of the prior that has more weight than a held-out step.
    bandwidth: float
    threshold: float


def choose(target: Samples, prior: Samples, lengths: Sequence[int], device: torch.device) -> Choice:
    require(
        len(lengths) >= _MIN_DEMOS,
        f"Cross-validation needs {_MIN_DEMOS} or more demos. Use {as_typed('rule', 'iwr')}.",
    )
    rng = np.random.default_rng(0)
    own, others = (rng.permutation(each.count)[:_RANKED_STEPS] for each in (target, prior))
    folds = np.repeat(np.arange(len(lengths)) % _MAX_FOLDS, lengths)
    left_out, ranked = target.points[own], prior.points[others]

    def tried(bandwidth: float) -> Choice:
        def log_p_target(demos: Samples, at: np.ndarray) -> np.ndarray:
            kernel = kde.target_kernel(demos, prior, bandwidth, quiet=True)
            return kde.log_density_at(at, demos, kernel, device)

        kernel = kde.prior_kernel(prior, bandwidth)
        weights = log_p_target(target, ranked) - kde.log_density_at(ranked, prior, kernel, device)
        # A step of the prior has its own kernel in p_prior, so a held-out step gets one too.
        own_kernel = kernel.log_peak - math.log(prior.count)
        held = -np.logaddexp(own_kernel, kde.log_density_at(left_out, prior, kernel, device))
        for fold in np.unique(folds[own]):
            rows = folds[own] == fold
            held[rows] += log_p_target(Samples(target.points[folds != fold]), left_out[rows])
        beaten = np.searchsorted(np.sort(weights), held).mean() / len(weights)
        return Choice(1 - beaten, bandwidth, float(np.clip(0, *np.quantile(held, _REJECTED))))

    return min(map(tried, BANDWIDTHS))
