"""Ways to score the prior's steps. A higher score means a step more worth keeping."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.retrieval.kernel_sum import nearest_distances


@dataclass(frozen=True)
class Evidence:
    """What a rule may score by."""

    target: np.ndarray  # (m, d) the demos' vectors
    prior: np.ndarray  # (n, d)
    log_p_target: np.ndarray  # (n,)
    log_p_prior: np.ndarray  # (n,)
    device: torch.device


def importance_weight(evidence: Evidence) -> np.ndarray:
    return evidence.log_p_target - evidence.log_p_prior


def target_density(evidence: Evidence) -> np.ndarray:
    """IWR without its denominator. It leans toward whatever is common in the prior."""
    return evidence.log_p_target


def nearest_demo_step(evidence: Evidence) -> np.ndarray:
    """The rule of the work before IWR: minus the distance to the nearest step of the demos."""
    return -nearest_distances(evidence.prior, evidence.target, evidence.device)


RULES: dict[str, Callable[[Evidence], np.ndarray]] = {
    "iwr": importance_weight,
    "density": target_density,
    "l2": nearest_demo_step,
}
