"""What a count of successes can say."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    successes: int
    trials: int

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the chance of success."""
        from scipy.stats import binomtest  # It takes a second to load.

        low, high = binomtest(self.successes, self.trials).proportion_ci(0.95, "wilson")
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.successes}/{self.trials} (95% interval {low:.0%} to {high:.0%})"
