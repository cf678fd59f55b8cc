"""Chunks of absolute, time-stamped points, and their playback."""

import itertools
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwr_core.robot.limits import LimitError
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause

MAX_POINTS = 256
MAX_HORIZON_S = 60.0
_MIN_SPEEDS = 0.02, 0.1  # m/s and rad/s
_STILL = 1e-6  # metres, and radians


class Point(NamedTuple):
    time_s: float  # The robot time at which the target is to be here.
    pose: Pose


@dataclass(frozen=True)
class Chunk:
    """Where the target should go. One with no points cancels its source's earlier chunks."""

    stamp_s: float  # Copied from the arm's message that the chunk answers, not from a clock.
    frame_id: str  # Copied from that message too. Each arm has its own.
    points: tuple[Point, ...] = ()

    def points_left(self, current: Point, resting: bool) -> list[Point]:
        """The points that the arm should follow from `current`, without rushing to catch up.

        A moving arm skips the late points. A resting arm starts now from the late point
        that is nearest to it. Either one joins the chunk no faster than the chunk itself moves.
        """
        points = list(self.points)
        late = [point for point in points if point.time_s <= current.time_s]
        if not late or len(points) == 1:
            return points
        if resting:
            start_s = min(late, key=lambda point: point.pose.distance_m(current.pose)).time_s
            ahead = _delayed([p for p in points if p.time_s >= start_s], current.time_s - start_s)
        else:
            ahead = points[len(late) :] or points[-1:]
        return delayed_to_fit(current, ahead, top_speeds(points))

    def check_form(self) -> None:
        times_s = [point.time_s for point in self.points]
        if len(times_s) > MAX_POINTS:
            raise LimitError(Cause.TOO_MANY_POINTS, limit=MAX_POINTS)
        if not all(0 <= time_s - self.stamp_s <= MAX_HORIZON_S for time_s in times_s):
            raise LimitError(Cause.TIMES_OUT_OF_RANGE, limit_s=MAX_HORIZON_S)
        if any(later <= earlier for earlier, later in itertools.pairwise(times_s)):
            raise LimitError(Cause.TIMES_OUT_OF_ORDER)
        if not all(point.pose.is_valid() for point in self.points):
            raise LimitError(Cause.INVALID_POSE)


def top_speeds(points: list[Point]) -> np.ndarray:
    """The top speeds, in m/s and rad/s. A minimum lets the arm join a still chunk."""
    speeds = [
        _distances(a.pose, b.pose) / (b.time_s - a.time_s) for a, b in itertools.pairwise(points)
    ]
    return np.max([_MIN_SPEEDS, *speeds], axis=0)


def delayed_to_fit(start: Point, points: list[Point], speeds: np.ndarray) -> list[Point]:
    """The points, delayed if getting from `start` to the first would be faster than `speeds`."""
    needed_s = float(np.max(_distances(start.pose, points[0].pose) / speeds))
    return _delayed(points, max(0.0, start.time_s + needed_s - points[0].time_s))


def _distances(start: Pose, end: Pose) -> np.ndarray:
    return np.array([start.distance_m(end), start.angle_rad(end)])


def _delayed(points: list[Point], delay_s: float) -> list[Point]:
    return [Point(time_s + delay_s, pose) for time_s, pose in points]


class Playback:
    """Interpolates linearly between the points that are still to come."""

    def __init__(self, start: Point) -> None:
        self._behind = start
        self._ahead: deque[Point] = deque()

    def stays_at(self, pose: Pose) -> bool:
        """Whether no point that is still to come leads away from `pose`."""
        return all(
            point.pose.distance_m(pose) < _STILL and point.pose.angle_rad(pose) < _STILL
            for point in self._ahead
        )

    def pose_before(self, time_s: float) -> Pose | None:
        """The last point that a chunk starting at `time_s` would keep, if any."""
        return next((p.pose for p in reversed(self._ahead) if p.time_s < time_s), None)

    def replace(self, from_s: float, points: list[Point], current: Point) -> None:
        """Replaces every waiting point at or after `from_s` with `points`."""
        kept = [point for point in self._ahead if point.time_s < from_s]
        if len(kept) + len(points) > 2 * MAX_POINTS:
            raise LimitError(Cause.QUEUE_FULL, limit=2 * MAX_POINTS)
        if not kept:
            self._behind = current
        self._ahead = deque(kept + points)

    def sample(self, now_s: float) -> Pose:
        """Where the target should be now. Points are absolute, so late ones can be skipped."""
        while self._ahead and self._ahead[0].time_s <= now_s + 1e-6:
            self._behind = self._ahead.popleft()
        if not self._ahead:
            return self._behind.pose
        (start_s, start), (end_s, end) = self._behind, self._ahead[0]
        if now_s <= start_s + 1e-6:
            return start
        return start.toward(end, (now_s - start_s) / (end_s - start_s))
