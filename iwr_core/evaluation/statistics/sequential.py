"""A sequential test between two policies, which stays valid whenever it is stopped.

If neither is better, then at a condition where just one succeeds, which one is the toss of a fair
coin. After a wins and b losses, betting that the coin is t would have multiplied a stake by
(2t)^a (2 - 2t)^b. Spreading the stake over t by Jeffreys' prior, Beta(1/2, 1/2), gives

    E = 2^(a + b) B(a + 1/2, b + 1/2) / B(1/2, 1/2).

With a fair coin E is a martingale that starts at 1. By Ville's inequality, the chance that it ever
reaches 1 / alpha is at most alpha.
"""

import math
from collections.abc import Iterable


def e_value(only_a: int, only_b: int) -> float:
    split = only_a + only_b
    log_beta = math.lgamma(only_a + 0.5) + math.lgamma(only_b + 0.5) - math.lgamma(split + 1)
    return math.exp(split * math.log(2) + log_beta - math.log(math.pi))


def evidence(outcomes: Iterable[tuple[bool, bool]]) -> list[float]:
    """Returns the e-value E after each pair of outcomes."""
    only_a, only_b, path = 0, 0, []
    for a, b in outcomes:
        only_a, only_b = only_a + (a > b), only_b + (b > a)
        path.append(e_value(only_a, only_b))
    return path


def anytime_p(path: Iterable[float]) -> float:
    return 1 / max([1.0, *path])
