"""Decides which page may drive the arm, and validates its controller samples."""

import math
from typing import Any

import numpy as np

from iwr_core.robot.rotations import from_quaternion
from iwr_core.robot.teleop.controller import BUTTONS, Sample
from iwr_core.robot.teleop.pace import Lateness

SEAT_KEPT_S = 1.0


class Seat:
    """The right to drive, which one page holds until it disconnects or falls silent."""

    def __init__(self) -> None:
        self._holder: object = None
        self._heard_s = -math.inf
        self._lateness = Lateness()
        self._pressed: frozenset[str] = frozenset()

    def holder(self, now_s: float) -> object:
        return self._holder if now_s - self._heard_s <= SEAT_KEPT_S else None

    def leave(self, page: object) -> bool:
        """Frees the seat if this page holds it, and returns whether it did."""
        was_driving = page is self._holder
        if was_driving:
            self._holder, self._heard_s = None, -math.inf
        return was_driving

    def sample(self, page: object, message: dict[str, Any], now_s: float) -> Sample | None:
        """Parses a page's sample. A late or bad one has no pose. None if another page drives."""
        if self.holder(now_s) not in (None, page):
            return None
        if page is not self._holder:
            self._lateness, self._pressed = Lateness(), frozenset()
        self._holder, self._heard_s = page, now_s
        # A lost sample counts as a held grip, so the operator must release it to move again.
        from_keys = message.get("keys") is True
        lost = Sample(pressed=self._pressed | {"grip"}, from_keys=from_keys)
        try:
            is_late = self._lateness.is_late(float(message["time_s"]), now_s)
            pressed = frozenset(name for name in BUTTONS if name in message["pressed"])
            if is_late:
                # The stick's click stops the arm, however late it arrives.
                return Sample(pressed=lost.pressed | (pressed & {"stick"}), from_keys=from_keys)
            self._pressed = pressed
            if message["pose"] is None:
                return Sample(pressed=pressed)
            x, y, z, *quaternion = map(float, message["pose"])
            rotation, trigger = from_quaternion(*quaternion), float(message["trigger"])
        except (KeyError, TypeError, ValueError, OverflowError):
            return lost
        if not (np.abs([x, y, z, trigger, *rotation.ravel()]) < 1e3).all():
            return lost
        return Sample(np.array([x, y, z]), rotation, trigger, pressed, from_keys)
