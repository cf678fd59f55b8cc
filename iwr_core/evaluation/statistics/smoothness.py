"""SPARC, the spectral arc length of Balasubramanian et al. (2015). Nearer zero is smoother."""

import math
from collections.abc import Sequence

import numpy as np

from iwr_core.robot.observation import Observation

RATE_HZ = 10.0  # Every rig's camera is at least this fast, so the figures of all rigs compare.
_CUT_OFF_HZ, _THRESHOLD, _PADDING = 10.0, 0.05, 4


def sparc(speeds: np.ndarray, rate_hz: float) -> float:
    """Returns minus the arc length of the speed's normalised spectrum, while it is over 5%."""
    size = 2 ** (math.ceil(math.log2(len(speeds))) + _PADDING)
    spectrum = np.abs(np.fft.rfft(speeds, size))[np.fft.rfftfreq(size, 1 / rate_hz) <= _CUT_OFF_HZ]
    spectrum /= spectrum.max()
    last = np.flatnonzero(spectrum >= _THRESHOLD)[-1]
    return -float(np.hypot(1 / max(last, 1), np.diff(spectrum[: last + 1])).sum())


def smoothness(observations: Sequence[Observation]) -> float | None:
    """Returns the SPARC of the end effector's path, or None if that is too short or still."""
    if not observations:
        return None
    times_s = np.array([seen.time_s for seen in observations]) - observations[0].time_s
    positions = np.array([seen.measured.position for seen in observations])
    even_s = np.arange(0, times_s[-1] + 1e-6, 1 / RATE_HZ)
    path = np.column_stack([np.interp(even_s, times_s, column) for column in positions.T])
    moves_m = np.linalg.norm(np.diff(path, axis=0), axis=1)
    return round(sparc(moves_m, RATE_HZ), 3) if len(moves_m) > 2 and moves_m.sum() > 1e-3 else None
