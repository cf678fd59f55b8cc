"""Confidence intervals and significance tests for counts of successes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # It loads scipy.stats, which takes a second, only on first use.

ALPHA = 0.05
POWER = 0.8
MAX_CONDITIONS = 1000
_BARNARD_MAX_TRIALS = 200  # The cost of Barnard's test grows with the square of the trials.


@dataclass(frozen=True)
class Score:
    successes: int
    trials: int

    @property
    def rate(self) -> float:
        return self.successes / max(self.trials, 1)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the success rate."""
        return self.interval_by("wilson")

    def interval_by(self, method: str) -> tuple[float, float]:
        """The method "exact" is Clopper-Pearson, which is wider and never covers less than 95%."""
        if not self.trials:
            return 0.0, 1.0
        test = scipy.stats.binomtest(self.successes, self.trials)
        low, high = test.proportion_ci(1 - ALPHA, method)
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.successes}/{self.trials} (95% interval {low:.0%} to {high:.0%})"


def mcnemar(only_a: int, only_b: int) -> float:
    """Returns the exact two-sided p, from the start conditions where only one policy succeeded."""
    return float(scipy.stats.binomtest(only_a, only_a + only_b).pvalue) if only_a + only_b else 1.0


def unpaired(a: Score, b: Score) -> float:
    """Returns the exact two-sided p for unpaired trials: Barnard's, or Fisher's for many trials."""
    table = [[a.successes, b.successes], [a.trials - a.successes, b.trials - b.successes]]
    few = max(a.trials, b.trials) <= _BARNARD_MAX_TRIALS
    return float((scipy.stats.barnard_exact if few else scipy.stats.fisher_exact)(table).pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction: the i-th smallest of m values becomes max of (m - j + 1) p_j, j <= i."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    scaled = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted.tolist()


def chance_of_beating(a: Score, b: Score) -> float:
    """Returns P(a's true success rate > b's), with a uniform prior on each.

    Beta(k + 1, n - k + 1) is the distribution of the (k + 1)-th smallest of n + 1 uniform draws. So
    b's rate is below a's when more than k of b's draws are, and that count is beta-binomial.
    """
    posterior_of_a = a.successes + 1, a.trials - a.successes + 1
    return float(scipy.stats.betabinom.sf(b.successes, b.trials + 1, *posterior_of_a))


@functools.cache
def conditions_to_tell(only_a: int, only_b: int, pairs: int, alpha: float = ALPHA) -> int | None:
    """Returns how many start conditions McNemar's test needs for POWER, at the observed rates.

    It returns None if that is over MAX_CONDITIONS.
    """
    if only_a == only_b:
        return None
    binom = scipy.stats.binom
    split = np.arange(MAX_CONDITIONS + 1)  # The number of conditions where the outcomes differ.
    most_losses = binom.ppf(alpha / 2, split, 0.5)
    most_losses -= binom.cdf(most_losses, split, 0.5) > alpha / 2
    found = binom.cdf(most_losses, split, min(only_a, only_b) / (only_a + only_b))
    power = np.exp(binom.logpmf(split, split[:, None], (only_a + only_b) / pairs)) @ found
    return int(np.argmax(power >= POWER)) or None
