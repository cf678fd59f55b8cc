"""Detects messages that arrive too late or too fast."""

import math

MAX_DELAY_S = 0.2
_CLOCK_DRIFT = 1e-3


class Lateness:
    """Detects old messages, which a pipe or a TCP link delivers after a stall as if they were new.

    Delay is measured against the sender's clock, and the smallest delay so far counts as zero.
    """

    def __init__(self) -> None:
        self._least_delay_s = math.inf
        self._heard_s = math.inf

    def is_late(self, sent_s: float, now_s: float) -> bool:
        """`sent_s` is by the sender's clock, which need not agree with ours."""
        self._least_delay_s += _CLOCK_DRIFT * max(0.0, now_s - self._heard_s)
        self._least_delay_s, self._heard_s = min(self._least_delay_s, now_s - sent_s), now_s
        return not now_s - sent_s - self._least_delay_s <= MAX_DELAY_S


class RateLimit:
    """A token bucket: it grants `per_s` a second, and at most `burst` at once."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._asked_s = burst, -math.inf

    def allows(self, amount: float, now_s: float) -> bool:
        """Takes all of `amount`, or none of it."""
        self.take(0.0, now_s)
        return amount <= self._left and self.take(amount, now_s) == amount

    def take(self, amount: float, now_s: float) -> float:
        """Takes as much of `amount` as is left, and returns how much that was."""
        earned = self._per_s * max(0.0, now_s - self._asked_s)
        left, self._asked_s = min(self._burst, self._left + earned), now_s
        self._left = max(0.0, left - amount)
        return min(amount, left)
