"""Puts a bag's topics, which each have their own rate, on one grid of steps."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data.episode import MAX_STEPS, MAX_WIDTH
from iwr_core.data.formats.rosbag import clocks
from iwr_core.data.formats.rosbag.bag import Frames, RosBag
from iwr_core.data.formats.rosbag.messages import JOINT_STATE, nanoseconds, positions_in, waypoints
from iwr_core.data.formats.rosbag.topics import Topics

Joint = tuple[str, str]  # A topic, and a name in its messages.

_SKEW_S = 0.15  # The most that a step's frames and state may be from its time, at 5 Hz or more.
_CAMERA_LATENCY_S = 0.03  # A frame takes about one period of a 30 Hz camera to arrive.
_USUAL_HZ = np.array([1, 2, 3, 5, 10, 12, 15, 20, 25, 30, 50, 60, 100])


@dataclass
class _Publisher:
    """A topic's messages that name the same joints. Each publisher may have its own clock."""

    topic: str
    names: tuple[str, ...]
    is_camera: bool
    arrivals_ns: "array[int]" = field(default_factory=lambda: array("q"))
    stamps_ns: "array[int]" = field(default_factory=lambda: array("q"))
    # A row for each waypoint: its message's number, its delay in seconds, and then the positions.
    rows: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, arrival_ns: int, message: Any) -> None:
        for delay_s, positions in waypoints(message) if self.names else ():
            values = (positions.get(name, np.nan) for name in self.names)
            self.rows.extend([len(self.arrivals_ns), delay_s, *values])
        self.arrivals_ns.append(arrival_ns)
        if self.is_camera or message.__msgtype__ == JOINT_STATE:
            self.stamps_ns.append(nanoseconds(message.header.stamp))

    def stream(self, origin_ns: int) -> clocks.Stream:
        arrivals_s, stamps_s = (
            (np.array(times) - origin_ns) / 1e9 for times in (self.arrivals_ns, self.stamps_ns)
        )
        latency_s = _CAMERA_LATENCY_S * self.is_camera
        return clocks.Stream(arrivals_s, stamps_s if len(stamps_s) else None, latency_s)

    def series(self, times_s: np.ndarray) -> np.ndarray:
        """Rows of a time and the positions. A message replaces what is left of the one before."""
        rows = np.array(self.rows).reshape(-1, 2 + len(self.names))
        numbers, delays_s = rows[:, 0].astype(int), rows[:, 1]
        rows[:, 1] = (due_s := times_s[numbers] + delays_s)
        return rows[(due_s <= np.append(times_s[1:], np.inf)[numbers]), 1:]


class Timeline:
    """It holds every joint's positions and every frame's time, and no frame."""

    def __init__(self, bag: RosBag, topics: Topics, max_latency_s: float) -> None:
        self._bag, self._topics = bag, topics
        publishers = _publishers(bag, topics)
        origin_ns = min(publisher.arrivals_ns[0] for publisher in publishers)
        # The arm's joints come first. Its gripper's may be on the same topic, and are fewer.
        ranked = sorted(publishers, key=lambda p: (p.topic not in topics.states, -len(p.names)))
        streams = [publisher.stream(origin_ns) for publisher in ranked]
        timed = clocks.on_one_clock(streams, "/clock" in bag.types, max_latency_s)
        self.behind_s = {
            publisher.topic: behind_s
            for publisher, (_, behind_s) in zip(ranked, timed, strict=True)
            if behind_s is not None
        }
        self._arrivals_ns, self._times_s = {}, {}
        pieces = defaultdict[Joint, list[np.ndarray]](list)
        for publisher, (times_s, _) in zip(ranked, timed, strict=True):
            if publisher.is_camera:
                self._arrivals_ns[publisher.topic] = np.array(publisher.arrivals_ns)
                self._times_s[publisher.topic] = times_s
            series = publisher.series(times_s)
            for column, name in enumerate(publisher.names, start=1):
                pieces[publisher.topic, name].append(series[:, [0, column]])
        self._joints = {}
        for joint, some in pieces.items():
            rows = np.concatenate(some)
            self._joints[joint] = rows[np.argsort(rows[:, 0], kind="stable")]

    def joints(self, topics: Sequence[str]) -> list[Joint]:
        return [joint for topic in topics for joint in self._joints if joint[0] == topic]

    def _leading_s(self) -> np.ndarray:
        """The times of the main camera, or else of the first joint."""
        if self._topics.cameras:
            return self._times_s[next(iter(self._topics.cameras.values()))]
        require(joints := self.joints(self._topics.states), "its joint states have no positions")
        return self._series(joints[0])[0]

    def rate_hz(self) -> float:
        """A measured rate is a little off, so the nearest usual rate stands for it."""
        gaps_s = np.diff(self._leading_s())
        require(len(gaps_s) and np.median(gaps_s) > 0, "it has one step, or no times")
        measured_hz = len(gaps := gaps_s[gaps_s < 2.5 * np.median(gaps_s)]) / gaps.sum()
        return float(_USUAL_HZ[abs(np.log(_USUAL_HZ / measured_hz)).argmin()])

    def steps_s(self, rate_hz: float) -> np.ndarray:
        """Each step is moved to the nearest of the main camera's frames, if one is near."""
        leading_s = self._leading_s()
        count = int((leading_s[-1] - leading_s[0]) * rate_hz + 0.1) + 1
        require(count <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
        grid_s = leading_s[0] + np.arange(count) / rate_hz
        picks, is_near = _nearest(leading_s, grid_s, rate_hz)
        return np.where(is_near, leading_s[picks], grid_s)

    def _series(self, joint: Joint) -> tuple[np.ndarray, np.ndarray]:
        require(joint in self._joints, f"{joint[0]} has no position of {joint[1]}")
        return self._joints[joint][:, 0], self._joints[joint][:, 1]

    def measured(self, joints: Sequence[Joint], steps_s: np.ndarray, rate_hz: float) -> np.ndarray:
        """(steps, joints) positions, with NaN where a joint was not reported at about `rate_hz`."""
        found = []
        for times_s, values in map(self._series, joints):
            picks, is_near = _nearest(times_s, steps_s, rate_hz)
            found.append(np.where(is_near, values[picks], np.nan))
        return np.column_stack(found)

    def commanded(self, joints: Sequence[Joint], steps_s: np.ndarray, rate_hz: float) -> np.ndarray:
        """The commands that are in force halfway through each step, with NaN before the first."""
        found = []
        for times_s, values in map(self._series, joints):
            picks = np.searchsorted(times_s, steps_s + 0.5 / rate_hz) - 1
            found.append(np.where(picks >= 0, values[picks], np.nan))
        return np.column_stack(found)

    def is_filmed(self, steps_s: np.ndarray, rate_hz: float) -> np.ndarray:
        topics = self._topics.cameras.values()
        near = [_nearest(self._times_s[topic], steps_s, rate_hz)[1] for topic in topics]
        return np.logical_and.reduce([np.ones(len(steps_s), bool), *near])

    def frames(self, steps_s: np.ndarray, rate_hz: float) -> dict[str, Frames]:
        return {
            camera: Frames(
                self._bag,
                topic,
                self._arrivals_ns[topic],
                _nearest(self._times_s[topic], steps_s, rate_hz)[0],
            )
            for camera, topic in self._topics.cameras.items()
        }


def _publishers(bag: RosBag, topics: Topics) -> list[_Publisher]:
    cameras = list(topics.cameras.values())
    wanted = [*topics.states, *topics.commands, *cameras]
    found: dict[tuple[str, frozenset[str]], _Publisher] = {}
    for topic, time_ns, message in bag.messages(wanted):
        names = () if topic in cameras else tuple(positions_in(message))
        if (key := (topic, frozenset(names))) not in found:
            found[key] = _Publisher(topic, names, topic in cameras)
            count = sum(len(publisher.names) for publisher in found.values())
            require(count <= MAX_WIDTH, f"it has over {MAX_WIDTH:,} joints")
        found[key].add(time_ns, message)
    for topic in wanted:
        require(any(topic == key[0] for key in found), f"it has no messages on {topic}")
    return list(found.values())


def _nearest(
    times_s: np.ndarray, steps_s: np.ndarray, rate_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the index of the time that is nearest to each step, and whether it is near."""
    picks = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, steps_s)
    return picks, abs(times_s[picks] - steps_s) <= max(_SKEW_S, 0.75 / rate_hz)
