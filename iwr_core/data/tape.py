"""A recording's messages, read with no ROS, and the steps that they make."""

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import MAX_STEPS
from iwr_core.data.recorder import MAX_RECORD_BYTES, METADATA_NAME, RECORDING
from iwr_core.robot import wire
from iwr_core.robot.observation import MAIN, Observation

_TOPICS = (wire.STATE, wire.TARGET, wire.TELEOP_CHUNK, wire.DIAGNOSTICS)
_IMAGE = re.compile(wire.image_topic(r"(\w+)"))
_GRIP_REACH_S = 0.25  # A step is gripped if a teleop chunk lies this near to it.
_MAX_SKEW_S = 0.15  # Between a step, its frames and its state.
# A step that changes the state by less than this, in every value, is idle.
_IDLE = np.array([0.0005] * 3 + [0.004] * 3 + [0.02])


@contextlib.contextmanager
def _damage_as_errors() -> Iterator[None]:
    try:
        yield
    except (IwrError, OSError):
        raise
    except Exception as error:  # Damaged MCAP or CDR can raise nearly anything.
        raise IwrError(f"the file is damaged or cut short ({type(error).__name__})") from None


def _records(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        yield from StreamReader(
            file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES
        ).records


@_damage_as_errors()
def read_about(path: Path) -> dict[str, Any]:
    """The task, the instruction and the rig, which stand before the first message."""
    for record in _records(path):
        if isinstance(record, records.Metadata) and record.name == METADATA_NAME:
            return RECORDING.check(json.loads(record.metadata["json"]), Path(path.name))
        if isinstance(record, records.Message | records.Chunk):
            break
    raise IwrError("it was not made by IWR's recorder")


@_damage_as_errors()
def first_frame(path: Path) -> bytes:
    """The main camera's, without reading the rest."""
    schemas, decoders = {}, {}
    for record in _records(path):
        if isinstance(record, records.Schema):
            schemas[record.id] = record
        elif isinstance(record, records.Channel) and record.topic.endswith(wire.image_topic(MAIN)):
            decoders[record.id] = DecoderFactory().decoder_for("cdr", schemas[record.schema_id])
        elif isinstance(record, records.Message) and (decode := decoders.get(record.channel_id)):
            return bytes(decode(record.data).data)
    raise IwrError("it has no frame")


class Stream:
    """One topic's messages, in the order of their stamps."""

    def __init__(self, messages: list[Any]) -> None:
        self.messages = sorted(messages, key=lambda message: wire.seconds(message.header.stamp))
        self.times_s = np.array([wire.seconds(message.header.stamp) for message in self.messages])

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


class Tape:
    @_damage_as_errors()
    def __init__(self, path: Path) -> None:
        about = read_about(path)
        self.about, self.instruction = about, str(about["instruction"])
        self.rig, self.rate_hz = str(about["rig"]["name"]), float(about["rig"]["step_hz"])
        schemas, channels, decoders = {}, {}, DecoderFactory()
        messages: dict[str, list[Any]] = defaultdict(list)
        for record in _records(path):
            if isinstance(record, records.Schema):
                schemas[record.id] = record
            elif isinstance(record, records.Channel):
                topic = record.topic.removeprefix(f"{wire.NAMESPACE}/")
                if topic in _TOPICS or _IMAGE.fullmatch(topic):
                    decode = decoders.decoder_for("cdr", schemas[record.schema_id])
                    channels[record.id] = topic, decode
            elif isinstance(record, records.Message) and record.channel_id in channels:
                topic, decode = channels[record.channel_id]
                assert decode is not None
                messages[topic].append(decode(record.data))
        for topic in (wire.image_topic(MAIN), wire.STATE, wire.TARGET):
            require(messages[topic], f"it has no messages on {topic}")
        self.cameras = {m[1]: Stream(messages[t]) for t in messages if (m := _IMAGE.fullmatch(t))}
        self._arm = Stream(messages[wire.STATE]), Stream(messages[wire.TARGET])
        frame_id = self._arm[1].messages[0].header.frame_id
        chunks = messages[wire.TELEOP_CHUNK]
        self._grips = Stream([c for c in chunks if c.points and c.header.frame_id == frame_id])
        self._reports = Stream(messages[wire.DIAGNOSTICS])

    def _observation(self, step_s: float) -> Observation | None:
        """At the time of the main camera's nearest frame, unless something was silent then."""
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
        """From the first frame to the last, whoever was driving."""
        first_s, last_s = self.cameras[MAIN].times_s[[0, -1]]
        steps_s = first_s + np.arange(int((last_s - first_s) * rate_hz + 1e-3) + 1) / rate_hz
        return [seen for step_s in steps_s if (seen := self._observation(step_s))]

    @_damage_as_errors()
    def sample(self, keep_idle: bool = False) -> Sampling:
        """A step at the rig's rate, from the first grip to the last.

        Pauses teach a policy to freeze, so they are left out. No motion is lost by that, as labels
        are differences between the steps that remain.
        """
        require(self._grips.messages, "the grip was never held")
        first_s = max(self._grips.times_s[0], self.cameras[MAIN].times_s[0])
        last_s = min(self._grips.times_s[-1], self._arm[0].times_s[-1])
        count = int((last_s - first_s) * self.rate_hz + 1e-3) + 1
        require(count <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
        result = Sampling()
        for step_s in first_s + np.arange(count) / self.rate_hz:
            if not keep_idle and self._grips.nearest(step_s, _GRIP_REACH_S) is None:
                result.unclutched += 1
            elif (now := self._observation(step_s)) is None:
                result.stale += 1
            elif not keep_idle and result.kept and _is_idle(result.kept[-1], now):
                result.idle += 1
            else:
                result.kept.append(now)
        return result

    def limited_steps(self) -> int:
        """In how many steps the arm's limits changed or refused the operator's wish."""
        values = ({v.key: v.value for v in m.status[0].values} for m in self._reports.messages)
        hits = np.array([int(value["limit_hits"]) for value in values])
        return len(set((self._reports.times_s[1:][np.diff(hits) > 0] * self.rate_hz).astype(int)))


def _is_idle(before: Observation, now: Observation) -> bool:
    still = (np.abs(now.measured.state - before.measured.state) < _IDLE).all()
    return bool(still and abs(now.target.opening - before.target.opening) < _IDLE[6])
