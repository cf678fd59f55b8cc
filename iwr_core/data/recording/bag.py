"""Reads a recording's MCAP bag without ROS, and samples its messages into training steps."""

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mcap.reader import NonSeekingReader
from mcap_ros2.decoder import DecoderFactory

from iwr_core.common.errors import IwrError, require
from iwr_core.common.recorded import MAX_RECORD_BYTES, metadata_of
from iwr_core.data.episode import MAX_STEPS, Episode, episode_from_observations
from iwr_core.data.recording.recorder import RECORDING
from iwr_core.robot import wire
from iwr_core.robot.arms import DEFAULT_ARM
from iwr_core.robot.observation import MAIN, Observation
from iwr_core.robot.rig import rig_label

_TOPICS = (wire.STATE, wire.TARGET, wire.TELEOP_CHUNK, wire.POLICY_CHUNK, wire.DIAGNOSTICS)
_IMAGE = re.compile(wire.image_topic(r"(\w+)"))
_GRIP_REACH_S = 0.25  # The clutch counts as engaged if a teleop chunk is this near in time.
_MAX_SKEW_S = 0.15  # The largest time difference between a step, its frames and its state.
# A step that changes the state by less than this, in every value, is idle.
IDLE = np.array([0.0005] * 3 + [0.004] * 3 + [0.02])
# If the target went further than this in steps that are left out, something else drove the arm.
_UNSEEN_M, _UNSEEN_RAD = 0.02, 0.15


@contextlib.contextmanager
def _damage_as_errors() -> Iterator[None]:
    try:
        yield
    except (IwrError, OSError):
        raise
    except Exception as error:  # Damaged MCAP or CDR can raise nearly anything.
        raise IwrError(f"the file is damaged or cut short ({type(error).__name__})") from None


def _messages(path: Path, is_wanted: Callable[[str], object]) -> Iterator[tuple[str, Any]]:
    """Yields (topic, decoded message) in the file's order, for the topics that are wanted."""
    decoders = DecoderFactory()
    with path.open("rb") as file:
        reader = NonSeekingReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
        for schema, channel, message in reader.iter_messages(log_time_order=False):
            if is_wanted(topic := channel.topic.removeprefix(f"{wire.NAMESPACE}/")):
                decode: Any = decoders.decoder_for("cdr", schema)
                yield topic, decode(message.data)


@_damage_as_errors()
def read_about(path: Path) -> dict[str, Any]:
    """A recording's metadata: its task, its instruction, its rig and whether it is simulated."""
    require((metadata := metadata_of(path)) is not None, "it was not made by IWR's recorder")
    return RECORDING.check(metadata, Path(path.name))


@_damage_as_errors()
def first_frame(path: Path) -> bytes:
    """The main camera's first JPEG. The rest of the bag is not read."""
    for _, image in _messages(path, lambda topic: topic == wire.image_topic(MAIN)):
        return bytes(image.data)
    raise IwrError("it has no frame")


class Stream:
    """One topic's messages, sorted by their timestamps."""

    def __init__(self, messages: list[Any]) -> None:
        self.messages = sorted(messages, key=lambda message: wire.seconds(message.header.stamp))
        self.times_s = np.array([wire.seconds(message.header.stamp) for message in self.messages])

    @property
    def rate_hz(self) -> float:
        """The message rate, from the median interval so that a stall does not lower it."""
        gaps_s = np.diff(self.times_s)
        return 1 / max(float(np.median(gaps_s)), 1e-3) if len(gaps_s) else 0.0

    def nearest(self, time_s: float, within_s: float) -> Any:
        after = int(np.searchsorted(self.times_s, time_s))
        around = range(max(after - 1, 0), min(after + 1, len(self.messages)))
        best = min(around, key=lambda index: abs(self.times_s[index] - time_s), default=None)
        near = best is not None and abs(self.times_s[best] - time_s) <= within_s
        return self.messages[best or 0] if near else None


@dataclass
class Sampling:
    """The observations that are kept, and a count of the steps left out for each reason."""

    kept: list[Observation] = field(default_factory=list)
    unclutched: int = 0
    idle: int = 0
    stale: int = 0
    # The indices of kept steps that precede a gap. Their difference to the next is no action.
    breaks: list[int] = field(default_factory=list)
    moved_unseen: bool = False  # The arm moved while the clutch was released, as by homing.


class Bag:
    @_damage_as_errors()
    def __init__(self, path: Path) -> None:
        about = read_about(path)
        self.about, self.instruction = about, str(about["instruction"])
        self.rig = rig_label(str(about["rig"]["name"]), about["rig"].get("arm", DEFAULT_ARM))
        self.rate_hz = float(about["rig"]["step_hz"])
        messages: dict[str, list[Any]] = defaultdict(list)
        for topic, message in _messages(path, lambda t: t in _TOPICS or _IMAGE.fullmatch(t)):
            messages[topic].append(message)
        for topic in (wire.image_topic(MAIN), wire.STATE, wire.TARGET):
            require(messages[topic], f"it has no messages on {topic}")
        # A real sensor's noise never repeats, so an identical frame is a stale one.
        fresh = list if about.get("simulated") else _without_repeats
        self.cameras = {
            m[1]: Stream(fresh(messages[t])) for t in messages if (m := _IMAGE.fullmatch(t))
        }
        self._arm = Stream(messages[wire.STATE]), Stream(messages[wire.TARGET])
        frame_id = self._arm[1].messages[0].header.frame_id
        chunks = messages[wire.TELEOP_CHUNK]
        self._grips = Stream([c for c in chunks if c.points and c.header.frame_id == frame_id])
        self._reports = Stream(messages[wire.DIAGNOSTICS])
        # The metadata does not mark a trial, and `iwr eval` records no chunks or diagnostics.
        self._is_rollout = not self._grips.messages and bool(
            messages[wire.POLICY_CHUNK] or not self._reports.messages
        )

    def _observation(self, step_s: float) -> Observation | None:
        """The observation at the main frame nearest `step_s`, or None if a topic was silent."""
        if (main := self.cameras[MAIN].nearest(step_s, _MAX_SKEW_S)) is None:
            return None
        time_s = wire.seconds(main.header.stamp)
        images = {
            name: stream.nearest(time_s, _MAX_SKEW_S) for name, stream in self.cameras.items()
        }
        arm = [stream.nearest(time_s, _MAX_SKEW_S) for stream in self._arm]
        if any(message is None for message in (*arm, *images.values())):
            return None
        measured, target = (wire.pose_of(m.joint_names, m.transforms) for m in arm)
        frames = {name: bytes(image.data) for name, image in images.items()}
        return Observation(time_s, arm[0].header.frame_id, measured, target, frames)

    @_damage_as_errors()
    def observations(self, rate_hz: float) -> list[Observation]:
        """Observations at `rate_hz` from the first frame to the last, whoever was driving."""
        first_s, last_s = self.cameras[MAIN].times_s[[0, -1]]
        steps_s = first_s + np.arange(int((last_s - first_s) * rate_hz + 1e-3) + 1) / rate_hz
        return [seen for step_s in steps_s if (seen := self._observation(step_s))]

    @_damage_as_errors()
    def sample(self, keep_idle: bool = False) -> Sampling:
        """Samples steps at the rig's rate, while the operator drove or through a whole rollout.

        Pauses teach a policy to freeze, so they are left out. No motion is lost by that, as labels
        are differences between the steps that remain.
        """
        driven = self._arm[1] if self._is_rollout else self._grips
        require(driven.messages, "the arm was never driven")
        first_s = max(driven.times_s[0], self.cameras[MAIN].times_s[0])
        last_s = min(driven.times_s[-1], self._arm[0].times_s[-1])
        count = int((last_s - first_s) * self.rate_hz + 1e-3) + 1
        require(count <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
        result, broken = Sampling(), False
        for step_s in first_s + np.arange(count) / self.rate_hz:
            if not keep_idle and driven.nearest(step_s, _GRIP_REACH_S) is None:
                result.unclutched += 1
                unseen = self._has_moved_on(result.kept, step_s)
                result.moved_unseen, broken = result.moved_unseen or unseen, broken or unseen
            elif (now := self._observation(step_s)) is None:
                result.stale, broken = result.stale + 1, True
            elif not keep_idle and result.kept and _is_idle(result.kept[-1], now):
                result.idle += 1  # This also happens if silent motors repeat their last pose.
                broken = broken or self._has_moved_on(result.kept, step_s)
            else:
                result.breaks += [len(result.kept) - 1] * (broken and bool(result.kept))
                result.kept.append(now)
                broken = False
        return result

    def episode(self, name: str, keep_idle: bool = False) -> Episode:
        steps = self.sample(keep_idle)
        return episode_from_observations(
            name, self.instruction, steps.kept, self.rig, self.rate_hz, steps.breaks
        )

    def _has_moved_on(self, kept: list[Observation], time_s: float) -> bool:
        """Whether the target is far from where it was at the last of the kept steps."""
        if not kept or (message := self._arm[1].nearest(time_s, _MAX_SKEW_S)) is None:
            return False
        before, now = kept[-1].target, wire.pose_of(message.joint_names, message.transforms)
        return before.distance_m(now) > _UNSEEN_M or before.angle_rad(now) > _UNSEEN_RAD

    def limited_steps(self) -> int:
        """Counts the steps in which the arm's limits changed or refused the operator's command."""
        values = ({v.key: v.value for v in m.status[0].values} for m in self._reports.messages)
        hits = np.array([int(value["limit_hits"]) for value in values])
        return len(set((self._reports.times_s[1:][np.diff(hits) > 0] * self.rate_hz).astype(int)))


def _without_repeats(images: list[Any]) -> list[Any]:
    return [next(same) for _, same in itertools.groupby(images, lambda image: bytes(image.data))]


def _is_idle(before: Observation, now: Observation) -> bool:
    still = (np.abs(now.measured.state - before.measured.state) < IDLE).all()
    return bool(still and abs(now.target.opening - before.target.opening) < IDLE[6])
