"""What counts of successes can say. SciPy takes a second to load, so it is imported late."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

ALPHA = 0.05
POWER = 0.8
MAX_CONDITIONS = 1000
_BARNARD_MAX_TRIALS = 200  # Its search grows with the square of this.


@dataclass(frozen=True)
class Score:
    successes: int
    trials: int

    @property
    def rate(self) -> float:
        return self.successes / max(self.trials, 1)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the chance of success."""
        return self._interval("wilson")

    @property
    def exact_interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, which is wider, and never covers less than 95%."""
        return self._interval("exact")

    def _interval(self, method: Literal["wilson", "exact"]) -> tuple[float, float]:
        from scipy.stats import binomtest

        if not self.trials:
            return 0.0, 1.0
        low, high = binomtest(self.successes, self.trials).proportion_ci(1 - ALPHA, method)
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.successes}/{self.trials} (95% interval {low:.0%} to {high:.0%})"


def mcnemar(only_a: int, only_b: int) -> float:
    """The exact two-sided p, from the conditions at which just one of the two succeeded."""
    from scipy.stats import binomtest

    return float(binomtest(only_a, only_a + only_b).pvalue) if only_a + only_b else 1.0


def unpaired(a: Score, b: Score) -> float:
    """The exact two-sided p for trials that are not matched: Barnard's, or for many, Fisher's."""
    from scipy.stats import barnard_exact, fisher_exact

    table = [[a.successes, b.successes], [a.trials - a.successes, b.trials - b.successes]]
    test = barnard_exact if max(a.trials, b.trials) <= _BARNARD_MAX_TRIALS else fisher_exact
    return float(test(table).pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Of m values, the i-th smallest becomes the greatest (m - j + 1) p_j over j <= i."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    scaled = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted.tolist()


def chance_of_beating(a: Score, b: Score) -> float:
    """P(a's true rate > b's), each with a uniform prior.

    Beta(k + 1, n - k + 1) is the law of the (k + 1)-th smallest of n + 1 uniform draws. So b's rate
    is below a's when over k of b's draws are, and their count is beta-binomial.
    """
    from scipy.stats import betabinom

    return float(
        betabinom.sf(b.successes, b.trials + 1, a.successes + 1, a.trials - a.successes + 1)
    )


def conditions_to_tell(only_a: int, only_b: int, pairs: int, alpha: float = ALPHA) -> int | None:
    """The conditions with which McNemar's test would have POWER, were the observed rates true.

    None if that is over MAX_CONDITIONS.
    """
    from scipy.stats import binom

    if only_a == only_b:
        return None
    split = np.arange(MAX_CONDITIONS + 1)  # conditions at which the two differ
    most_losses = binom.ppf(alpha / 2, split, 0.5)
    most_losses -= binom.cdf(most_losses, split, 0.5) > alpha / 2
    found = binom.cdf(most_losses, split, min(only_a, only_b) / (only_a + only_b))
    power = binom.pmf(split, split[:, None], (only_a + only_b) / pairs) @ found
    return int(np.argmax(power >= POWER)) or None
