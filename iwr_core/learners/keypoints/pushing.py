"""Steers a pushed thing to its target, over the two stages of a push: the touch and the stroke."""

from dataclasses import dataclass

from iwr_core.learners.keypoints.sightings import Frame, Sighting
from iwr_core.learners.keypoints.strokes import LEAD_M

_SLIPPED_M = 0.022  # A stroke ends if the fingers are this far beside its line.
_ARRIVED_M, _PUSHED_M = 0.004, 0.011  # How near the target a stroke ends, and the push is done.
_MOST_BLIND_LOOKS = 2


@dataclass
class Push:
    """Its methods need both sightings to have a peak."""

    thing: Sighting
    target: Sighting
    way: complex = 1  # The direction of the push.
    _at: complex = 0  # Where the thing is thought to be.
    _blind_looks: int = 0

    def aim(self) -> None:
        """Begins a stroke from where the thing was last seen."""
        self._at, self._blind_looks = self.thing.place, 0
        self._turn(least_m=1e-3)

    def _turn(self, least_m: float) -> None:
        if abs(left := self.target.place - self._at) > least_m:
            self.way = left / abs(left)

    def follow(self, frame: Frame, fingers: complex) -> None:
        """Looks for the thing ahead of the fingers. Over the last stretch, the way is kept."""
        pushed_m = self._along(fingers - self._at) + self.target.detection.ahead_m
        self._at += self.way * max(0.0, pushed_m)
        if self.thing.follow(frame, self._at):
            self._at, self._blind_looks = self.thing.place, 0
            self._turn(least_m=0.02)
        else:
            self._blind_looks += 1

    def _along(self, offset: complex) -> float:
        return (offset / self.way).real

    @property
    def start(self) -> complex:
        """Where the fingers come down."""
        return self._at - self.way * self.thing.detection.ahead_m

    @property
    def lead(self) -> complex:
        """Where the fingers go next. It is near, so that they soon get back onto the line."""
        left_m = min(LEAD_M, self._along(self.target.place - self._at))
        return self._at + self.way * (left_m - self.target.detection.ahead_m)

    def stroke_is_over(self, fingers: complex) -> bool:
        return (
            self._along(self.target.place - self._at) < _ARRIVED_M
            or abs(((fingers - self._at) / self.way).imag) > _SLIPPED_M
            or self._blind_looks > _MOST_BLIND_LOOKS
        )

    @property
    def is_done(self) -> bool:
        return abs(self.target.place - self.thing.place) < _PUSHED_M
