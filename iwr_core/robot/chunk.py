"""Chunks of absolute, time-stamped points, and their playback."""

import itertools
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwr_core.robot.limits import LimitError
from iwr_core.robot.pose import Pose

MAX_POINTS = 256
MAX_HORIZON_S = 60.0
_CREEP = 0.02, 0.1  # m/s and rad/s
_STILL = 1e-6  # metres, and radians


class Point(NamedTuple):
    time_s: float  # The robot time at which the target is to be here.
    pose: Pose


@dataclass(frozen=True)
class Chunk:
    """Where the target should go. One with no points cancels its source's earlier chunks."""

    stamp_s: float  # Copied from the arm's message that this answers, never read from a clock.
    frame_id: str  # Copied too: it differs from arm to arm.
    points: tuple[Point, ...] = ()

    def points_left(self, current: Point, resting: bool) -> list[Point]:
        """Those that the arm is to follow from `current`. It never rushes to catch up.

        A moving arm passes over the late ones. A resting arm sets off now from the late point
        that is nearest to it. Either joins the chunk no faster than the chunk itself moves.
        """
        points = list(self.points)
        late = [point for point in points if point.time_s <= current.time_s]
        if not late or len(points) == 1:
            return points
        if resting:
            start_s = min(late, key=lambda point: point.pose.distance_m(current.pose)).time_s
            ahead = _put_off([p for p in points if p.time_s >= start_s], current.time_s - start_s)
        else:
            ahead = points[len(late) :] or points[-1:]
        return unhurried(current, ahead, top_speeds(points))

    def check_form(self) -> None:
        times_s = [point.time_s for point in self.points]
        if len(times_s) > MAX_POINTS:
            raise LimitError(f"it has over {MAX_POINTS} points")
        if not all(0 <= time_s - self.stamp_s <= MAX_HORIZON_S for time_s in times_s):
            raise LimitError(f"its times are not within {MAX_HORIZON_S:.0f} s after its stamp")
        if any(later <= earlier for earlier, later in itertools.pairwise(times_s)):
            raise LimitError("its times do not increase")
        if not all(point.pose.is_valid() for point in self.points):
            raise LimitError("it holds a number that is not finite, or a rotation that is not one")


def top_speeds(points: list[Point]) -> np.ndarray:
    """In m/s and rad/s. Points that stand still count as creeping, so that they can be joined."""
    speeds = [_way(a.pose, b.pose) / (b.time_s - a.time_s) for a, b in itertools.pairwise(points)]
    return np.max([_CREEP, *speeds], axis=0)


def unhurried(start: Point, points: list[Point], speeds: np.ndarray) -> list[Point]:
    """The points, put off if getting from `start` to the first would be faster than `speeds`."""
    needed_s = float(np.max(_way(start.pose, points[0].pose) / speeds))
    return _put_off(points, max(0.0, start.time_s + needed_s - points[0].time_s))


def _way(start: Pose, end: Pose) -> np.ndarray:
    return np.array([start.distance_m(end), start.angle_rad(end)])


def _put_off(points: list[Point], delay_s: float) -> list[Point]:
    return [Point(time_s + delay_s, pose) for time_s, pose in points]


class Playback:
    """The points still to come, and the straight lines between them."""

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
        """Puts `points` in the place of all from that time on."""
        kept = [point for point in self._ahead if point.time_s < from_s]
        if len(kept) + len(points) > 2 * MAX_POINTS:
            raise LimitError(f"over {2 * MAX_POINTS} points would be waiting")
        if not kept:
            self._behind = current
        self._ahead = deque(kept + points)

    def sample(self, now_s: float) -> Pose:
        """Where the target should be now. Late points are passed over: the next is absolute."""
        while self._ahead and self._ahead[0].time_s <= now_s + 1e-6:
            self._behind = self._ahead.popleft()
        if not self._ahead:
            return self._behind.pose
        (start_s, start), (end_s, end) = self._behind, self._ahead[0]
        if now_s <= start_s + 1e-6:
            return start
        return start.toward(end, (now_s - start_s) / (end_s - start_s))
