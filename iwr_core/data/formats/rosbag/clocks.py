"""Puts messages on one clock, from their stamps and the times at which the recorder got them.

A stamp is the time of the measurement, so it beats the arrival. But it may be zero, or come from a
clock that is ahead, behind or simulated.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

MAX_LATENCY_S = 0.25

_EARLY_S = 0.02  # Synchronised clocks differ by less.
_DRIFT_S = 0.1
_JUMP_S = 1.0
_SPEEDS = 0.01, 100.0  # A simulator runs at between these multiples of real time.


class Stream(NamedTuple):
    """The messages of one publisher. All streams count their times from the same instant."""

    arrivals_s: np.ndarray
    stamps_s: np.ndarray | None  # None if its messages have no header.
    usual_latency_s: float = 0.0  # It is assumed where the stamps cannot give the latency.


class Timed(NamedTuple):
    times_s: np.ndarray
    behind_s: float | None  # How far behind its clock is. None if its stamps are not used.


def on_one_clock(streams: Sequence[Stream], has_clock: bool, max_latency_s: float) -> list[Timed]:
    """The first stream is the arm's. `has_clock` says that a simulator published its time."""
    now = _time_base(streams if has_clock else streams[:1], has_clock, max_latency_s)
    clocks, found = [0.0], []  # How far behind each clock is that has been found so far.
    for stream in streams:
        arrivals_s, stamps_s = now(stream.arrivals_s), _usable_stamps(stream)
        by_arrival = Timed(arrivals_s - stream.usual_latency_s, None)
        if stamps_s is None:
            found.append(by_arrival)
            continue
        lags_s = arrivals_s - stamps_s
        lag_s = _least(lags_s)
        fitting = [behind for behind in clocks if -_EARLY_S <= lag_s - behind <= max_latency_s]
        if not fitting and _drifts(lags_s):
            found.append(by_arrival)
            continue
        if not fitting:
            clocks.append(lag_s - stream.usual_latency_s)
        behind_s = fitting[0] if fitting else clocks[-1]
        found.append(Timed(stamps_s + behind_s, behind_s))
    return found


def _time_base(
    candidates: Sequence[Stream], has_clock: bool, max_latency_s: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Maps arrivals to the robot's time, which in a simulator runs at a speed of its own."""
    for stream in candidates:
        arrivals_s, stamps_s = stream.arrivals_s, _usable_stamps(stream)
        if stamps_s is None or not _drifts(lags_s := arrivals_s - stamps_s):
            continue
        if not has_clock and -_EARLY_S <= _least(lags_s) <= max_latency_s:
            continue  # It is on the recorder's clock, and its messages queued up.
        return functools.partial(_warped, arrivals_s, stamps_s)
    return lambda times_s: times_s


def _warped(arrivals_s: np.ndarray, stamps_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    within_s = times_s.clip(arrivals_s[0], arrivals_s[-1])
    speed = np.ptp(stamps_s) / np.ptp(arrivals_s)
    return np.interp(within_s, arrivals_s, stamps_s) + speed * (times_s - within_s)


def _usable_stamps(stream: Stream) -> np.ndarray | None:
    """None unless the stamps rise, without a jump, at a speed that a clock could have."""
    if stream.stamps_s is None or len(stream.stamps_s) < 2:
        return None
    steps_s, waits_s = np.diff(stream.stamps_s), np.diff(stream.arrivals_s)
    rises = steps_s.min() >= 0 and np.median(steps_s) > 0 and (steps_s - waits_s).max() < _JUMP_S
    is_clock = _SPEEDS[0] * waits_s.sum() < steps_s.sum() < _SPEEDS[1] * waits_s.sum()
    return stream.stamps_s if rises and is_clock else None


def _least(lags_s: np.ndarray) -> float:
    """The lag of the promptest messages."""
    return float(np.quantile(lags_s, 0.1))


def _drifts(lags_s: np.ndarray) -> bool:
    count = max(1, len(lags_s) // 10)
    return bool(abs(lags_s[-count:].min() - lags_s[:count].min()) > _DRIFT_S)
