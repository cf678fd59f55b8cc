"""The phases of a task, which are the equal parts of its demos."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from iwr_core.retrieval.cloud import Cloud
from iwr_core.retrieval.kernel_sum import nearest

PHASES = 6


def phases_of(lengths: Sequence[int]) -> np.ndarray:
    """For each step of the demos, from 0."""
    return np.concatenate([(PHASES * (np.arange(n) + 0.5) / n).astype(int) for n in lengths])


def nearest_phases(
    points: Cloud,
    demos: Cloud,
    lengths: Sequence[int],
    place: Callable[[np.ndarray], np.ndarray],
    device: torch.device,
) -> np.ndarray:
    """For each point, the phase of the demos' step that lies nearest once both are placed."""
    centres, phases = place(demos.points), phases_of(lengths)
    found = points.mapped(lambda block: phases[nearest(place(block), centres, device)[1]])
    return found.astype(int)


def places_within(scores: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """How many of its own phase score higher than each step."""
    order = np.lexsort((-scores, phases))
    places = np.empty(len(scores))
    places[order] = np.arange(len(scores)) - np.searchsorted(phases[order], phases[order])
    return places
