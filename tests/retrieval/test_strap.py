import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from iwr_core import IwrError
from iwr_core.retrieval.config import StrapConfig
from iwr_core.retrieval.strap import Episodes, best_matches, segments, strap


def brute_force(segment, episode):
    """Every start, and every way to go on by one step or two."""
    costs, best = cdist(segment, episode), (np.inf, None, None)
    for first in range(len(episode)):
        for hops in itertools.product((1, 2), repeat=len(segment) - 1):
            path = np.cumsum([first, *hops])
            if path[-1] < len(episode):
                found = costs[np.arange(len(segment)), path].sum(), first, path[-1]
                best = found if found[0] < best[0] else best
    return best


@pytest.mark.parametrize("seed", range(12))
def test_the_match_in_each_episode_is_that_of_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    lengths, segment = rng.integers(1, 14, size=7), rng.normal(size=(1 + seed % 6, 3))
    prior, starts = rng.normal(size=(lengths.sum(), 3)), np.cumsum(lengths) - lengths
    for start, length, cost, first, last in zip(
        starts, lengths, *best_matches(segment, prior, lengths), strict=True
    ):
        least, *span = brute_force(segment, prior[start : start + length])
        assert cost == pytest.approx(least)
        assert length < len(segment) or [first - start, last - start] == span


def walk(steps, pauses):
    moves = np.full((steps, 3), 0.002)
    moves[list(pauses)] = 0.0016  # 4.8 mm in all
    return moves.cumsum(axis=0)


def test_demos_are_cut_at_pauses_and_short_pieces_join_a_neighbour():
    pieces = segments(walk(100, [5, 30, 31, 60, 90]), StrapConfig())
    assert [(piece.start, piece.stop) for piece in pieces] == [(0, 30), (30, 60), (60, 100)]
    assert segments(walk(7, [3]), StrapConfig()) == [slice(0, 7)]


def test_each_segment_gets_its_share_of_the_matches_with_padding_and_copies():
    rng = np.random.default_rng(0)
    target, prior = rng.normal(size=(8, 5)), rng.normal(size=(4, 12, 5)) + 9
    target[4:] -= 9
    prior[0, :4], prior[1, 2:6], prior[2, 2:6] = target[:4], target[:4] + 0.1, target[:4] + 0.2
    prior[0, 4:8], prior[3, 8:] = target[4:] + 1, target[4:] + 2  # Worse, but the best there is.
    episodes = Episodes([walk(8, [4])], np.full(4, 12))
    config = StrapConfig(matches=5, least_steps=4, padding=1)
    scores, copies = strap(target, prior.reshape(-1, 5), episodes, config)
    assert copies.reshape(4, 12).tolist() == [
        [1, 1, 1, 2, 2, 1, 1, 1, 1, 0, 0, 0],
        [0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0],
        [0] * 12,
        [0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1],
    ]
    assert scores[copies > 0].min() > scores[copies == 0].max()
    with pytest.raises(IwrError, match="longer than the prior's longest episode, 3"):
        strap(target, prior.reshape(-1, 5), episodes._replace(prior_lengths=np.full(16, 3)), config)
