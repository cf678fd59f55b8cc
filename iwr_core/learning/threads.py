"""Keeps torch's threads to the cores that other programs leave free.

Its threads wait for each other after every operation. One that shares a core holds up the rest, and
beside one busy program, two threads took three times as long as one.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import torch

_PERIOD_S = 0.2  # Linux counts a core's time in steps of 0.01 s.
_SPARE = 0.35  # Other programs may use this much of a core that we use too.


class _Reading(NamedTuple):
    time_s: float
    others_s: float  # The CPU time that other programs have had on our cores.

    @classmethod
    def now(cls) -> "_Reading":
        ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
        rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        busy = sum(int(ticks) for row in rows if row[0] in ours for ticks in row[1:4])
        return cls(time.monotonic(), busy / os.sysconf("SC_CLK_TCK") - time.process_time())


class _Share:
    def __init__(self) -> None:
        self.most, self._last = torch.get_num_threads(), _Reading.now()

    def update(self) -> None:
        if time.monotonic() - self._last.time_s >= _PERIOD_S:
            before, self._last = self._last, _Reading.now()
            taken = (self._last.others_s - before.others_s) / (self._last.time_s - before.time_s)
            count = min(self.most, max(1, int(len(os.sched_getaffinity(0)) - taken + _SPARE)))
            if count != torch.get_num_threads():
                torch.set_num_threads(count)


_share: ContextVar[_Share | None] = ContextVar("share", default=None)


@contextlib.contextmanager
def sharing_cores() -> Iterator[None]:
    """Within this block, `fit_threads` may lower the number of threads that torch has now."""
    if _share.get() or sys.platform != "linux" or torch.get_num_threads() == 1:
        yield
        return
    token = _share.set(share := _Share())
    try:
        yield
    finally:
        _share.reset(token)
        torch.set_num_threads(share.most)


def fit_threads() -> None:
    """Long loops call this on every turn."""
    if share := _share.get():
        share.update()
