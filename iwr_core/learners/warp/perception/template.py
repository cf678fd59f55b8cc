"""A linear template that lies flat on a horizontal plane, and how it scores a described frame.

Places on that plane are complex numbers, x + iy in metres, so that a turn is a multiplication.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from iwr_core.learners.warp.perception.features import sample
from iwr_core.learning.threads import fit_threads

_RINGS = ((0.0, 1), (0.011, 6), (0.022, 10), (0.036, 10), (0.055, 10))  # A radius and its points.
OFFSETS_M = np.concatenate([r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in _RINGS])


class Peak(NamedTuple):
    place: complex
    heading_rad: float
    score: float
    rival_score: float  # That of the best other object.
    scores: np.ndarray  # The best at each place of the detector's grid.


def square(centre: complex, reach_m: float, cell_m: float) -> np.ndarray:
    along = np.arange(-reach_m, reach_m + cell_m / 2, cell_m)
    return (centre + along[:, None] + 1j * along).ravel()


def poses_of(places: np.ndarray, headings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.tile(places, len(headings)), np.repeat(headings, len(places))


def maps_of(frame: Tensor, template: Tensor, weights: Tensor) -> Tensor:
    """Returns (offsets, 1, side, side): what each point of the template makes of each pixel."""
    by_offset = template[:-1].view(len(OFFSETS_M), -1) * weights[:, None]
    return (by_offset @ frame[0].flatten(1)).view(-1, 1, *frame.shape[2:])


def scores_of(maps: Tensor, template: Tensor, at: Tensor) -> np.ndarray:
    fit_threads()
    return (sample(maps, at).sum(dim=0)[0, 0] + template[-1]).numpy()


def summit(
    places: np.ndarray, headings: np.ndarray, scores: np.ndarray
) -> tuple[complex, float, float]:
    """The mean place and heading of the poses that score nearly the best, and that best score."""
    weights = np.maximum(scores - 0.75 * scores.max(), 0) + 1e-9
    place, heading_rad = (np.average(each, weights=weights) for each in (places, headings))
    return complex(place), float(heading_rad), float(scores.max())
