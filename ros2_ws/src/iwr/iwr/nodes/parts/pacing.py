"""Decides when the simulator's fast clock may advance."""

import math

_SLACK_S = 1e-4
_TIMEOUT_S = 60.0  # wall time


class Pacer:
    """Holds the clock until every active source has sent its messages for the current time.

    A fast run therefore gives the same result however slow or busy the machine is.
    """

    def __init__(self) -> None:
        self._active: dict[str, tuple[float, float, float]] = {}  # next_s, chunk_s, wall_s
        self._newest_chunk_s: dict[str, float] = {}

    def on_chunk(self, source: str, stamp_s: float) -> None:
        self._newest_chunk_s[source] = stamp_s

    def on_heartbeat(self, source: str, chunk_s: float, next_s: float, wall_s: float) -> None:
        if next_s > 0:
            self._active[source] = next_s, chunk_s, wall_s
        else:
            self._active.pop(source, None)

    @property
    def active(self) -> bool:
        return bool(self._active)

    def may_pass(self, now_s: float, wall_s: float) -> bool:
        for source, (next_s, chunk_s, heard_s) in list(self._active.items()):
            chunk_is_in = (
                not chunk_s or self._newest_chunk_s.get(source, -math.inf) >= chunk_s - _SLACK_S
            )
            if wall_s - heard_s > _TIMEOUT_S:
                del self._active[source]
            elif now_s >= next_s - _SLACK_S or not chunk_is_in:
                return False
        return True
