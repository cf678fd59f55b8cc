"""The bandwidth and the cut from the data alone, by leaving out one demo at a time.

A demo that is left out is data that we know to be wanted. So the best bandwidth is the one that
ranks its steps highest among the prior's. The cut is a weight of 1, where a step is as likely in
the demos as in the prior. Smoothing shifts the weights, so it moves if too few or too many pass it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import require
from iwr_core.retrieval import kde
from iwr_core.retrieval.cloud import Cloud

BANDWIDTHS = 1.0, 2.0, 4.0  # Above the paper's 4, p_target is little more than one Gaussian.
_BELOW_THE_CUT = 0.05, 0.5  # the least and the most, of the steps that were left out
_LEAST_DEMOS = 3
_MOST_FOLDS = 20
_RANKED_STEPS = 2000  # of the prior, and of the demos


class Choice(NamedTuple):
    outranked_by: float  # the share of the prior that outweighs a left-out step, on average
    bandwidth: float
    threshold: float


def choose(target: Cloud, prior: Cloud, lengths: Sequence[int], device: torch.device) -> Choice:
    require(
        len(lengths) >= _LEAST_DEMOS,
        f"Leaving one demo out needs {_LEAST_DEMOS} or more. Use --rule iwr and a --fraction.",
    )
    rng = np.random.default_rng(0)
    own, others = (rng.permutation(cloud.count)[:_RANKED_STEPS] for cloud in (target, prior))
    folds = np.repeat(np.arange(len(lengths)) % _MOST_FOLDS, lengths)
    left_out, ranked = target.points[own], prior.points[others]

    def tried(bandwidth: float) -> Choice:
        def log_p_target(demos: Cloud, at: np.ndarray) -> np.ndarray:
            kernel = kde.target_kernel(demos, prior, bandwidth, quiet=True)
            return kde.log_density_at(at, demos, kernel, device)

        kernel = kde.prior_kernel(prior, bandwidth)
        weights = log_p_target(target, ranked) - kde.log_density_at(ranked, prior, kernel, device)
        # A step of the prior has its own kernel in p_prior, so one that is left out gets it too.
        own_kernel = kernel.log_peak - math.log(prior.count)
        held = -np.logaddexp(own_kernel, kde.log_density_at(left_out, prior, kernel, device))
        for fold in np.unique(folds[own]):
            rows = folds[own] == fold
            held[rows] += log_p_target(Cloud(target.points[folds != fold]), left_out[rows])
        beaten = np.searchsorted(np.sort(weights), held).mean() / len(weights)
        return Choice(1 - beaten, bandwidth, float(np.clip(0, *np.quantile(held, _BELOW_THE_CUT))))

    return min(map(tried, BANDWIDTHS))
