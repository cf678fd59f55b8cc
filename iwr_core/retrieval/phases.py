"""The phases of a task. Each demo is split into PHASES parts of equal length."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from iwr_core.retrieval.kernel_sum import nearest
from iwr_core.retrieval.samples import Samples

PHASES = 6


def phases_of(lengths: Sequence[int]) -> np.ndarray:
    """Returns the phase of each step of the demos, counted from 0."""
    return np.concatenate([(PHASES * (np.arange(n) + 0.5) / n).astype(int) for n in lengths])


def nearest_phases(
    points: Samples,
    demos: Samples,
    phases: np.ndarray,
    transform: Callable[[np.ndarray], np.ndarray],
    device: torch.device,
) -> np.ndarray:
    """Returns the phase of each point's nearest demo step, measured after `transform`."""
    centres = transform(demos.points)
    found = points.mapped(lambda block: phases[nearest(transform(block), centres, device)[1]])
    return found.astype(int)


def ranks_within(scores: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Returns each step's rank by score within its phase, where 0 is the best."""
    order = np.lexsort((-scores, phases))
    ranks = np.empty(len(scores))
    ranks[order] = np.arange(len(scores)) - np.searchsorted(phases[order], phases[order])
    return ranks
