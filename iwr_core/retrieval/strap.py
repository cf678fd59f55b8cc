"""STRAP: cut the demos at their pauses, and find each segment in the prior by sub-sequence DTW."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import as_typed, require
from iwr_core.retrieval.config import StrapConfig

_COSTS_AT_A_TIME = 20_000_000


class Episodes(NamedTuple):
    """How the rows of the demos and of the prior make up episodes."""

    demo_positions: list[np.ndarray]  # (steps, 3) in metres, for each demo
    prior_lengths: np.ndarray
    demo_groups: np.ndarray | None = None  # Each demo step's phase, if the embedding can tell.

    @property
    def demo_lengths(self) -> list[int]:
        return [len(positions) for positions in self.demo_positions]


def segments(positions: np.ndarray, config: StrapConfig) -> list[slice]:
    pauses = np.flatnonzero(np.abs(np.diff(positions, axis=0)).sum(axis=1) < config.pause_m) + 1
    cuts = [0]
    for pause in pauses.tolist():
        if min(pause - cuts[-1], len(positions) - pause) >= config.least_steps:
            cuts.append(pause)
    return [slice(a, b) for a, b in itertools.pairwise([*cuts, len(positions)])]


def _costs(segment: np.ndarray, prior: np.ndarray) -> Iterator[np.ndarray]:
    """Yields, for each step of the segment, its (n,) distances to the prior's steps."""
    middle = segment.mean(axis=0, dtype=float)
    parts = np.array_split(prior, 1 + prior.size // _COSTS_AT_A_TIME)
    for rows in torch.from_numpy(segment - middle).split(1 + _COSTS_AT_A_TIME // len(prior)):
        distances = [torch.cdist(rows, torch.from_numpy(part - middle)) for part in parts]
        yield from torch.cat(distances, dim=1).numpy()


def best_matches(
    segment: np.ndarray, prior: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each episode's lowest cost, and the first and last row of the match that has it.

        D[0, j] = C[0, j],  D[i, j] = C[i, j] + min(D[i - 1, j - 1], D[i - 1, j - 2])

    All episodes are matched at once. One that is shorter than the segment costs infinity.
    """
    starts, rows = np.cumsum(lengths) - lengths, np.arange(len(prior))
    step = rows - np.repeat(starts, lengths)
    costs = _costs(segment, prior)
    totals, firsts = next(costs), rows
    for cost in costs:
        one, two = (np.where(step >= back, np.roll(totals, back), np.inf) for back in (1, 2))
        firsts = np.where(two < one, np.roll(firsts, 2), np.roll(firsts, 1))
        totals = cost + np.minimum(one, two)
    least = np.minimum.reduceat(totals, starts)
    lasts = np.minimum.reduceat(
        np.where(totals == np.repeat(least, lengths), rows, len(rows)), starts
    )
    return least, firsts[lasts], lasts


def strap(
    target: np.ndarray, prior: np.ndarray, episodes: Episodes, config: StrapConfig
) -> tuple[np.ndarray, np.ndarray | None]:
    """Returns each step's score, and in how many of the `config.matches` best matches it lies.

    A segment's matches are ranked by cost, and a step scores minus the best rank that covers it.
    So any threshold gives every segment the same number of matches, as STRAP does.
    """
    demos = np.split(target, np.cumsum(episodes.demo_lengths)[:-1])
    pieces = [
        demo[rows]
        for demo, positions in zip(demos, episodes.demo_positions, strict=True)
        for rows in segments(positions, config)
    ]
    lengths, quota = episodes.prior_lengths, max(1, (config.matches or 0) // len(pieces))
    require(
        min(map(len, pieces)) <= lengths.max(),
        f"Every segment of the demos is longer than the prior's longest episode, {lengths.max()} "
        f"steps. Try another {as_typed('rule')}, or raise strap.pause_m and lower least_steps.",
    )
    ends = np.cumsum(lengths)
    ranks, copies = np.full(len(prior), len(lengths) + 1.0), np.zeros(len(prior), int)
    for piece in pieces:
        costs, firsts, lasts = best_matches(piece, prior, lengths)
        ranked = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        for rank, episode in enumerate(ranked):
            low = max(firsts[episode] - config.padding, ends[episode] - lengths[episode])
            span = slice(low, min(lasts[episode] + 1 + config.padding, ends[episode]))
            mean_cost = costs[episode] / len(piece)  # This orders matches of equal rank.
            ranks[span] = np.minimum(ranks[span], rank + mean_cost / (1 + mean_cost))
            copies[span] += rank < quota
    return -ranks, copies if config.matches else None
