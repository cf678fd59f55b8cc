"""Each rule against SciPy, and the paper's claims on distributions whose answers are known."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import gaussian_kde, kendalltau, multivariate_normal, spearmanr

from iwr_core import IwrError
from iwr_core.retrieval import kde, rules
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.selection import effective_size, select
from iwr_core.retrieval.strap import Episodes

CPU = torch.device("cpu")


def scores(target, prior, rule, bandwidth=4):
    config, (target, prior) = (
        RetrievalConfig(rule=rule, bandwidth=bandwidth),
        kde.checked_samples(target, prior),
    )
    return rules.score(target, prior, None, config, CPU)


def normal(seed, count, d):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, d)) @ (np.eye(d) + rng.normal(size=(d, d)) / 4)


def test_log_sum_exp_tends_to_the_l2_ranking_as_h_goes_to_zero():
    target, prior = normal(0, 80, 4) + 1, normal(1, 1000, 4)
    squared = cdist(prior, target, "sqeuclidean")
    soft = [scores(target, prior, "lse", c)["score"] for c in (10, 1, 0.1, 0.01)]
    agreement = [kendalltau(score, -squared.min(axis=1))[0] for score in soft]
    assert agreement == sorted(agreement)
    assert agreement[0] < 0.8
    assert agreement[-1] > 0.9999
    assert_allclose(soft[-1], -squared.min(axis=1), atol=1e-3)
    h = 80 ** (-1 / 8) * np.sqrt(target.var(axis=0, ddof=1).mean())
    assert_allclose(soft[1], h**2 * logsumexp(-squared / h**2, axis=1), atol=1e-3)


def test_resampling_by_iwr_recovers_the_target_and_density_alone_leans_to_the_priors_mode():
    rng = np.random.default_rng(0)
    target, prior = rng.normal([1.5, 0], [0.7, 0.5], (3000, 2)), rng.normal(size=(30_000, 2))

    def moments(rule, **choice):
        copies = select(scores(target, prior, rule, 0.5)["score"], RetrievalConfig(**choice))
        points = np.repeat(prior, copies, axis=0)
        return points.mean(axis=0), points.std(axis=0)

    mean, spread = moments("iwr", count=20_000, resample=True)
    assert_allclose(mean, [1.5, 0], atol=0.05)
    assert_allclose(spread, [0.7, 0.5], atol=0.05)
    # By p_target alone, the draws follow p_target p_prior, whose mean is 1.5 / (1 + 0.7^2).
    assert moments("density", count=20_000, resample=True)[0][0] == pytest.approx(1.007, abs=0.05)
    assert moments("density", fraction=0.1)[0][0] < 1.3 < moments("iwr", fraction=0.1)[0][0]


@pytest.mark.parametrize("bandwidth", [0.2, 1, 4])
def test_leave_one_out_matches_scipy_even_where_the_own_kernel_is_all_there_is(bandwidth):
    prior = normal(0, 600, 6)
    kernel = multivariate_normal(cov=(bandwidth * 600 ** (-1 / 10)) ** 2 * np.cov(prior.T))
    expected = [logsumexp(kernel.logpdf(np.delete(prior, i, 0) - z)) for i, z in enumerate(prior)]
    ours = scores(prior[:50], prior, "iwr-loo", bandwidth)["log_p_prior"]
    assert_allclose(ours, np.array(expected) - np.log(599), atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize(("rule", "h"), [("iwr-batched", 2.94), ("iwr-released", 5.44)])
def test_a_batch_has_the_bandwidth_of_the_paper_or_of_its_code(rule, h):
    """For 4,096 steps of Square's 23 dimensions, at c = 4."""
    prior = normal(0, 4096, 23)
    ours = scores(prior[:50], prior, rule)["log_p_prior"]
    assert_allclose(ours[:100], gaussian_kde(prior.T, h).logpdf(prior[:100].T), atol=0.03)


def test_each_random_batch_is_a_density_of_its_own(monkeypatch):
    monkeypatch.setattr(kde, "PAPER_BATCH", 300)
    prior = normal(0, 800, 3)
    ours = scores(prior[:50], prior, "iwr-batched", 1)["log_p_prior"]
    for rows in np.array_split(np.random.default_rng(0).permutation(800), 3):
        assert_allclose(ours[rows], gaussian_kde(prior[rows].T).logpdf(prior[rows].T), atol=1e-4)


def test_a_fraction_or_a_count_is_exact_even_among_ties():
    values = np.array([1.0, 5, 1, 1, 7, 1, 1, 1, 1, 1])
    for choice, kept in [
        ({"fraction": 0.3}, [0, 1, 4]),
        ({"fraction": 0.001}, [4]),
        ({"count": 4}, [0, 1, 2, 4]),
    ]:
        assert np.flatnonzero(select(values, RetrievalConfig(**choice))).tolist() == kept


def test_a_threshold_keeps_what_is_above_it():
    values = np.array([1.0, 5, -2, 7])
    assert select(values, RetrievalConfig(threshold=1)).tolist() == [0, 1, 0, 1]
    with pytest.raises(IwrError, match="run from -2 to 7"):
        select(values, RetrievalConfig(threshold=7))


def test_the_effective_size_counts_the_steps_that_hold_the_weight():
    assert effective_size(np.array([900.0] * 7 + [-900] * 5)) == pytest.approx(7)


@pytest.mark.parametrize("inner", [4, 8])
def test_projecting_first_recovers_a_known_ratio_that_is_set_in_512_dimensions(inner):
    rng = np.random.default_rng(900 + inner)
    modes = rng.normal(0, 1.5, (6, inner))

    def mixture(count, modes, spread):
        points = rng.choice(modes, count) + rng.normal(0, spread, (count, inner))
        return points, lambda at: logsumexp(
            [multivariate_normal(mode, spread**2).logpdf(at) for mode in modes], axis=0
        )

    (target, log_p_target), (prior, log_p_prior) = (
        mixture(300, modes[:2], 0.7),
        mixture(3000, modes, 1),
    )
    bend = rng.normal(0, 0.5 / np.sqrt(inner), (inner, 512))
    wide = [np.tanh(z @ bend) + rng.normal(0, 0.15, (len(z), 512)) for z in (target, prior)]
    truth = log_p_target(prior) - log_p_prior(prior)
    plain, projected = (spearmanr(scores(*wide, r)["score"], truth)[0] for r in ("iwr", "iwr-pca"))
    print(f"Rank correlation: iwr {plain:.2f}, iwr-pca {projected:.2f}")
    assert plain < 0.6 < 0.9 < projected


def paths(rng, count, turn):
    """Episodes of 30 steps, which go along x for half the way and then off at `turn` along y."""
    along = np.linspace(0, 2, 30)
    line = np.stack([along, turn * (along - 1).clip(min=0)], axis=1)
    return np.concatenate([line + rng.normal(0, 0.04, (30, 2)) for _ in range(count)])


def by_episodes(target, prior, rule):
    episodes = Episodes(np.split(target, len(target) // 30), np.full(len(prior) // 30, 30))
    return rules.score(
        *kde.checked_samples(target, prior), episodes, RetrievalConfig(rule=rule), CPU
    )


@pytest.mark.parametrize("alike", [10, 50])
def test_the_automatic_cut_keeps_what_is_like_the_demos_however_much_there_is(alike):
    rng = np.random.default_rng(0)
    prior = np.concatenate([paths(rng, alike, 1), paths(rng, 100 - alike, -1) - [0, 1]])
    kept = by_episodes(paths(rng, 5, 1), prior, "iwr-auto")["copies"]
    assert kept[: 30 * alike].mean() > 0.8
    assert not kept[30 * alike :].any()


def test_the_automatic_cut_keeps_much_of_a_prior_that_is_all_like_the_demos():
    rng = np.random.default_rng(0)
    assert by_episodes(paths(rng, 5, 1), paths(rng, 50, 1), "iwr-auto")["copies"].mean() > 0.4


def test_the_automatic_cut_says_when_the_prior_has_nothing_to_offer_or_the_demos_are_too_few():
    rng = np.random.default_rng(0)
    prior = paths(rng, 100, -1) - [0, 1]
    with pytest.raises(IwrError, match="next to nothing to offer: 0 steps"):
        by_episodes(paths(rng, 5, 1), prior, "iwr-auto")
    with pytest.raises(IwrError, match="needs 3 or more"):
        by_episodes(paths(rng, 2, 1), prior, "iwr-auto")


def test_a_share_for_each_phase_keeps_the_opening_that_iwr_leaves_out():
    rng = np.random.default_rng(0)
    target, prior = paths(rng, 5, 1), np.concatenate([paths(rng, 20, 1), paths(rng, 80, -1)])
    plain, even = (
        np.flatnonzero(select(by_episodes(target, prior, r)["score"], RetrievalConfig(count=180)))
        for r in ("iwr", "iwr-phases")
    )
    assert np.mean(plain % 30 < 15) < 0.1
    assert 0.4 < np.mean(even % 30 < 15) < 0.6
    assert even[even % 30 >= 20].max() < 20 * 30  # After the fork, only from those that turn alike.


def test_whole_episodes_keep_the_opening_of_those_that_end_like_the_demos():
    rng = np.random.default_rng(0)
    target, prior = paths(rng, 5, 1), np.concatenate([paths(rng, 80, -1), paths(rng, 20, 1)])
    found = by_episodes(target, prior, "iwr-episodes")
    weights = (found["log_p_target"] - found["log_p_prior"]).reshape(100, 30)
    assert_allclose(found["score"], np.repeat(weights.mean(axis=1), 30))
    kept = select(found["score"], RetrievalConfig(fraction=0.2))
    assert np.flatnonzero(kept).tolist() == list(range(80 * 30, 100 * 30))
