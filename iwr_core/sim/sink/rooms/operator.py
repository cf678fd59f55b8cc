"""The scripted operator in a room. It has every skill, and is as untidy as a person."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from iwr_core.robot.chunk import Chunk
from iwr_core.robot.limits import Limiter
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.sim.sink.hand import Hand
from iwr_core.sim.sink.props import COUNTER_M, random_for

Flaw = Literal["aimless", "misses the item", "misses the place"]

TIMEOUT_S = 60.0
FUMBLES, OVERSHOOTS, PAUSES = 0.2, 0.35, 0.25  # The chance of each, on a grasp or on a move.
UP = np.array([0.0, 0.0, 1.0])
_FUNNEL = 2.2  # It stays this many times as high above a goal as it is beside it.


class Move(NamedTuple):
    goal: np.ndarray
    touching: bool = False  # The arm may be pressing on something, so its sag cannot be seen.
    speed: float = 1.0  # As a share of this attempt's usual speed.


Script = Iterator[Move]
Where = Callable[[], np.ndarray]


class RoomOperator:
    """Follows a script, which yields a move for each frame and is built from the methods here."""

    def __init__(
        self,
        key: str,
        frame_s: float,
        limiter: Limiter,
        script: Callable[["RoomOperator"], Script],
        flaw: Flaw | None = None,
    ) -> None:
        self.rng = rng = random_for(f"operator/{key}")
        self.hand, self.done, self.flaw = Hand(rng, frame_s, limiter), False, flaw
        self.closed, self.yaw_rad = False, 0.0
        self.habits: list[str] = []  # Each pause, overshoot and new grasp so far.
        self.travel_m = COUNTER_M + rng.uniform(0.09, 0.11)  # The height at which it clears all.
        self._speed_m_s, self._frame_s = rng.uniform(0.085, 0.13), frame_s
        self._misjudged_m = self.sideways(0.05, 0.075)
        self._script, self._started_s = script(self), math.nan

    def step(self, seen: Observation, landmarks: Mapping[str, Pose]) -> Chunk | None:
        """Advances by one frame, and returns the chunk that the clutch sends, if any."""
        self.tip, self.landmarks = seen.measured.position, landmarks
        if math.isnan(self._started_s):
            self._started_s = seen.time_s
            return self.hand.begin(seen)
        if self.hand.clutch.engaged and not self.done:
            if move := next(self._script, None):
                speed_m_s = self._speed_m_s * move.speed
                left_m = self.hand.move(move.goal, self.yaw_rad, self.closed, speed_m_s)
                if left_m < 0.006 and not move.touching:
                    self.hand.note_sag(seen, slice(3))
            self.done = move is None
        self.done |= seen.time_s - self._started_s > TIMEOUT_S
        return self.hand.send(seen, not self.done)

    def sees(self, name: str) -> np.ndarray:
        """A landmark's position, as this operator judges it."""
        wrong = self.flaw == ("misses the item" if name == "item" else "misses the place")
        return self.landmarks[name].position + wrong * self._misjudged_m

    def heading_of(self, name: str, symmetry_rad: float = math.pi) -> float:
        x, y, _ = self.landmarks[name].rotation[:, 0]
        return math.remainder(math.atan2(y, x), symmetry_rad)

    def sideways(self, least_m: float, most_m: float) -> np.ndarray:
        bearing = self.rng.uniform(0, math.tau)
        return self.rng.uniform(least_m, most_m) * np.array(
            [math.cos(bearing), math.sin(bearing), 0]
        )

    def frames(self, seconds: float) -> range:
        return range(round(seconds / self._frame_s))

    def wait(self, seconds: float) -> Script:
        here = Move(self.hand.meant, touching=True)
        yield from (here for _ in self.frames(seconds))

    def grip(self, closed: bool) -> Script:
        self.closed = closed
        yield from self.wait(self.rng.uniform(0.45, 0.7))

    def rise(self, by_m: float) -> Script:
        goal = self.hand.meant + by_m * UP
        for _ in self.frames(2):
            if self.tip[2] > goal[2] - 0.02:
                return
            yield Move(goal, touching=True)

    def go(self, where: Where, within_m: float) -> Script:
        """Goes up, across and down to a point. It may pause on the way, or pass over the point."""
        if self.rng.random() < OVERSHOOTS and math.dist(self.tip[:2], where()[:2]) > 0.04:
            self.habits.append("overshoot")
            way = (where() - self.tip) * (1, 1, 0)
            past = way / np.linalg.norm(way) * self.rng.uniform(0.015, 0.03) + self.sideways(
                0, 0.008
            )
            yield from self._approach(
                lambda: (where() + past) * (1, 1, 0) + self.travel_m * UP, 0.016
            )
        pause_at = self.rng.integers(2, 14) if self.rng.random() < PAUSES else None
        for frame, move in enumerate(self._approach(where, within_m)):
            if frame == pause_at:
                self.habits.append("pause")
                yield from self.wait(self.rng.uniform(0.5, 1.4))
            yield move

    def _approach(self, where: Where, within_m: float) -> Script:
        for _ in self.frames(8):
            point, meant = where(), self.hand.meant
            if math.dist(self.tip, point) < within_m:
                return
            aside_m = math.dist(self.tip[:2], point[:2])
            above_m = _FUNNEL * max(0.0, aside_m - within_m * 0.7)
            goal = np.array([*point[:2], min(max(self.travel_m, point[2]), point[2] + above_m)])
            if aside_m > 0.04:
                risen = np.clip((meant[2] - self.travel_m + 0.05) / 0.035, 0, 1)
                goal[:2] = meant[:2] + risen * (goal[:2] - meant[:2])
            yield Move(goal)

    def grasp(self, where: Where, heading: Callable[[], float]) -> Script:
        """Closes on a point. Some first tries close too soon, on air, and are made again."""

        def aimed(error: np.ndarray) -> np.ndarray:
            self.yaw_rad = heading()
            return where() + error

        if self.rng.random() < FUMBLES:
            self.habits.append("second grasp")
            error = self.rng.uniform(0.032, 0.04) * UP + self.sideways(0, 0.008)
            yield from self.go(functools.partial(aimed, error), 0.008)
            yield from self.grip(closed=True)
            yield from self.rise(0.03)
            yield from self.grip(closed=False)
        yield from self.go(functools.partial(aimed, np.zeros(3)), 0.006)
        yield from self.grip(closed=True)

    def pick(self, where: Where, heading: Callable[[], float]) -> Script:
        """Grasps and lifts, and tries again if nothing came along."""
        for _ in range(4):
            yield from self.grasp(where, heading)
            yield from self.rise(0.05)
            if self.flaw or math.dist(self.tip, where()) < 0.02:
                return
            self.habits.append("second grasp")
            yield from self.grip(closed=False)

    def let_go(self) -> Script:
        yield from self.grip(closed=False)
        yield from self.rise(0.065)
