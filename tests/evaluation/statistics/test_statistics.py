import itertools
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from iwr_core.data import pixels
from iwr_core.evaluation.drift import View
from iwr_core.evaluation.statistics import scores
from iwr_core.evaluation.statistics.scores import Score
from iwr_core.evaluation.statistics.sequential import anytime_p, e_value, evidence
from iwr_core.evaluation.statistics.smoothness import sparc


@pytest.mark.parametrize(
    ("successes", "wilson", "exact"),
    [
        (0, (0, 16), (0, 17)),
        (10, (30, 70), (27, 73)),
        (16, (58, 92), (56, 94)),
        (20, (84, 100), (83, 100)),
    ],
)
def test_the_intervals_of_twenty_trials(successes, wilson, exact):
    score = Score(successes, 20)
    assert str(score) == f"{successes}/20 (95% interval {wilson[0]}% to {wilson[1]}%)"
    assert_allclose(score.interval_by("exact"), np.divide(exact, 100), atol=0.005)


@pytest.mark.parametrize(("rival", "p"), [(17, 0.023), (16, 0.053), (14, 0.23)])
def test_against_ten_of_twenty_an_unmatched_rival_needs_seventeen(rival, p):
    assert float(f"{scores.unpaired(Score(rival, 20), Score(10, 20)):.2g}") == p


def test_mcnemars_p_is_that_of_every_swap_of_the_matched_outcomes():
    for only_a, only_b in [(4, 1), (6, 0), (2, 7), (3, 3)]:
        a = np.array([1] * only_a + [0] * only_b + [1, 0])
        b = np.array([0] * only_a + [1] * only_b + [1, 0])
        oracle = stats.permutation_test(
            (a, b),
            lambda x, y, axis: np.sum(x - y, axis),
            permutation_type="samples",
            n_resamples=np.inf,
        )
        assert scores.mcnemar(only_a, only_b) == pytest.approx(oracle.pvalue)
    assert scores.mcnemar(0, 0) == 1


def test_holms_correction_is_the_closure_of_bonferronis():
    for p in np.random.default_rng(0).random((20, 4)) ** 3:
        sets = [list(s) for size in range(1, 5) for s in itertools.combinations(range(4), size)]
        closed = [max(min(1, len(s) * p[s].min()) for s in sets if i in s) for i in range(4)]
        assert_allclose(scores.holm(p), closed)


@pytest.mark.parametrize(("a", "b"), [((14, 20), (10, 20)), ((0, 5), (3, 50)), ((7, 7), (7, 7))])
def test_the_chance_of_beating_is_the_integral_over_two_posteriors(a, b):
    first, second = (stats.beta(k + 1, n - k + 1) for k, n in (a, b))
    oracle, _ = integrate.quad(lambda rate: first.pdf(rate) * second.cdf(rate), 0, 1)
    assert scores.chance_of_beating(Score(*a), Score(*b)) == pytest.approx(oracle)


def test_the_trials_that_would_tell_are_the_fewest_with_eighty_percent_power():
    def power(count):
        splits = [(a, b) for a in range(count + 1) for b in range(count + 1 - a)]
        found = [
            (a, b, count - a - b) for a, b in splits if 2 * stats.binom.cdf(b, a + b, 0.5) <= 0.05
        ]
        return stats.multinomial.pmf(found, count, [9 / 20, 1 / 20, 10 / 20]).sum()

    needed = scores.conditions_to_tell(9, 1, 20)
    assert power(needed - 1) < 0.8 <= power(needed)
    assert scores.conditions_to_tell(3, 3, 20) is scores.conditions_to_tell(51, 50, 200) is None


def stopping(rate_a, rate_b, most, alpha=0.05):
    """The chance of stopping at each trial, summed exactly over every course of the outcomes."""
    only_a, only_b = rate_a * (1 - rate_b), rate_b * (1 - rate_a)
    steps = {(1, 0): only_a, (0, 1): only_b, (0, 0): 1 - only_a - only_b}
    going, stops = {(0, 0): 1.0}, []
    for _ in range(most):
        after = defaultdict(float)
        for ((a, b), chance), ((i, j), step) in itertools.product(going.items(), steps.items()):
            after[a + i, b + j] += chance * step
        going = {at: chance for at, chance in after.items() if e_value(*at) < 1 / alpha}
        stops.append(sum(after.values()) - sum(going.values()))
    return np.array(stops)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_sequential_test_finds_a_difference_that_is_not_there_at_most_alpha_of_the_time(alpha):
    """Ties change nothing, so the worst case is that the two differ at every condition."""
    going, stopped = np.ones(1), 0.0  # by the count of a's wins
    for tosses in range(1, scores.MAX_CONDITIONS + 1):
        going = np.convolve(going, [0.5, 0.5])
        stops = np.array([e_value(a, tosses - a) >= 1 / alpha for a in range(tosses + 1)])
        stopped, going = stopped + going[stops].sum(), going * ~stops
    print(f"In {tosses} conditions: {stopped:.4f}")
    assert alpha / 3 < stopped <= alpha


def test_the_sequential_test_stops_early_on_a_wide_gap():
    for (a, b), most in itertools.product(
        [(0.5, 0.5), (0.7, 0.5), (0.7, 0.3), (0.8, 0.2), (0.9, 0.1)], (20, 50)
    ):
        stops = stopping(a, b, most)
        mean = stops @ np.arange(1, most + 1) + (1 - stops.sum()) * most
        splits = [(i, j, most - i - j) for i in range(most + 1) for j in range(most + 1 - i)]
        i, j, _ = np.transpose(splits)
        chances = stats.multinomial.pmf(
            splits, most, [a * (1 - b), b * (1 - a), 1 - a - b + 2 * a * b]
        )
        fixed = chances[2 * stats.binom.cdf(np.minimum(i, j), i + j, 0.5) <= 0.05].sum()
        print(f"{a} against {b}, up to {most}: {mean:.1f} trials", end="; ")
        print(f"it finds {stops.sum():.1%}, and McNemar's test {fixed:.1%}")
        assert stops.sum() <= 0.05 if a == b else mean < most
    assert mean < 12


def test_the_e_value_is_the_mean_of_the_bets_and_its_p_never_rises():
    oracle = stats.beta(0.5, 0.5).expect(lambda t: (2 * t) ** 6 * (2 - 2 * t) ** 2)
    assert e_value(6, 2) == pytest.approx(oracle)
    path = evidence([(True, False)] * 7 + [(True, True)] + [(False, True)] * 7)
    assert anytime_p(path[:6]) > 0.05 > anytime_p(path[:7]) == anytime_p(path)


def test_sparc_is_minus_1_414_for_a_bell_and_less_for_a_jerky_move():
    """The first is the example in its authors' own code."""
    times_s = np.arange(-1, 1, 0.01)
    bell = np.exp(-5 * times_s**2)
    assert sparc(bell, 100) == pytest.approx(-1.41403, abs=1e-5)
    assert sparc(bell * (1 + np.sin(30 * times_s)), 100) < -2


def test_drift_measures_a_real_view_that_has_moved_or_dimmed(palo):
    firsts = [path.read_bytes() for path in sorted(palo.glob("traj*/images0/im_0.jpg"))]
    view, image = View(firsts), pixels.decode(firsts[0])
    assert not any(view.drift(jpeg).warning for jpeg in firsts)
    moved = view.drift(pixels.encode(np.roll(image, round(0.05 * image.shape[1]), axis=1)))
    assert moved.warning == "Since the demos, the view has moved by 5% of the picture."
    assert "darker" in view.drift(pixels.encode((0.7 * image).astype(np.uint8))).warning
