"""Puts a bag's topics, which each have their own rate, on one grid of steps."""

from array import array
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data.episode import MAX_STEPS, MAX_WIDTH
from iwr_core.data.formats.rosbag.messages import JOINT_STATE, Frames, RosBag, positions_in
from iwr_core.data.formats.rosbag.topics import Topics

Joint = tuple[str, str]  # A topic, and a name in its messages.

_SKEW_S = 0.15  # The most that a step's frames and state may be from its time, at 5 Hz or more.
_SAME_CLOCK_S = 1.0
_USUAL_HZ = np.array([1, 2, 3, 5, 10, 12, 15, 20, 25, 30, 50, 60, 100])


class Timeline:
    """It holds every joint's positions and every frame's time, and no frame."""

    def __init__(self, bag: RosBag, topics: Topics) -> None:
        self._bag, self._topics = bag, topics
        arrivals: dict[str, array[int]] = defaultdict(lambda: array("q"))
        stamps: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._joints: dict[Joint, tuple[array[int], array[float]]] = defaultdict(
            lambda: (array("q"), array("d"))
        )
        cameras = list(topics.cameras.values())
        for topic, time_ns, message in bag.messages([*topics.states, *topics.commands, *cameras]):
            for name, value in () if topic in cameras else positions_in(message).items():
                numbers, values = self._joints[topic, name]
                numbers.append(len(arrivals[topic]))
                values.append(value)
            require(len(self._joints) <= MAX_WIDTH, f"it has over {MAX_WIDTH:,} joints")
            arrivals[topic].append(time_ns)
            if topic in cameras or message.__msgtype__ == JOINT_STATE:
                stamps[topic].append(
                    message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
                )
        self._arrivals_ns = {topic: np.array(times) for topic, times in arrivals.items()}
        for topic in (*topics.states, *topics.commands, *cameras):
            require(topic in arrivals, f"it has no messages on {topic}")
        origin_ns, self._times_s = min(times[0] for times in arrivals.values()), {}
        for topic, arrived_ns in self._arrivals_ns.items():
            # A stamp is the time of the measurement, but may be zero or from another clock.
            stamped_ns = np.array(stamps[topic] or arrived_ns)
            is_sound = abs(stamped_ns - arrived_ns).max() < 1e9 * _SAME_CLOCK_S
            is_sound &= (np.diff(stamped_ns) >= 0).all()
            self._times_s[topic] = ((stamped_ns if is_sound else arrived_ns) - origin_ns) / 1e9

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
        numbers, values = self._joints[joint]
        return self._times_s[joint[0]][np.array(numbers)], np.array(values)

    def measured(self, joints: Sequence[Joint], steps_s: np.ndarray, rate_hz: float) -> np.ndarray:
        """(steps, joints) positions, with NaN where the topic was silent."""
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


def _nearest(
    times_s: np.ndarray, steps_s: np.ndarray, rate_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the index of the time that is nearest to each step, and whether it is near."""
    picks = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, steps_s)
    return picks, abs(times_s[picks] - steps_s) <= max(_SKEW_S, 0.75 / rate_hz)
