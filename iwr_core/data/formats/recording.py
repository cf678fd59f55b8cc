"""Our own recordings: an MCAP file of ROS messages for each episode, read with no ROS."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import MAX_STEPS, Episode
from iwr_core.data.observed import episode_from_observations
from iwr_core.data.recorder import (
    MAX_RECORD_BYTES,
    METADATA_NAME,
    RECORDING,
    discard_flag,
    kept_episodes,
)
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation

_TOPICS = (wire.IMAGE, wire.STATE, wire.TARGET, wire.TELEOP_CHUNK)
_GRIP_REACH_S = 0.25  # A step is gripped if a teleop chunk lies this near to it.
_MAX_SKEW_S = 0.25  # Between a step, its frame and its state.
# A step that changes the state by less than this, in every value, is idle.
_IDLE = np.array([0.0005] * 3 + [0.004] * 3 + [0.02])


class Recordings(FileSource):
    """A task's folder of demos, a folder of those, or one file."""

    format = "iwr-recording"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return any(name.endswith(".mcap") for name in (path.name, *names))

    def parts(self) -> list[Part]:
        if self.path.is_file() and (flag := discard_flag(self.path)).exists():
            raise IwrError(f"{self.path} was discarded. To restore it, delete {flag.name}.")
        files = [f for p in self.found() for f in ([p] if p.is_file() else kept_episodes(p))]
        return [Part(self.name_of(file), stamp_of(file)) for file in files]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        result = or_skipped(part.name, lambda: _episode(self.path_of(part.name), part.name))
        if isinstance(result, Skipped) or matches(match, result.instruction):
            yield result


class _Stream:
    """One topic's messages, in the order of their stamps."""

    def __init__(self, messages: list[Any]) -> None:
        self.messages = sorted(messages, key=lambda message: wire.seconds(message.header.stamp))
        self.times_s = np.array([wire.seconds(message.header.stamp) for message in self.messages])

    def nearest(self, time_s: float, within_s: float) -> Any:
        after = int(np.searchsorted(self.times_s, time_s))
        around = range(max(after - 1, 0), min(after + 1, len(self.messages)))
        best = min(around, key=lambda index: abs(self.times_s[index] - time_s))
        return self.messages[best] if abs(self.times_s[best] - time_s) <= within_s else None


def _episode(path: Path, name: str) -> Episode:
    try:
        about, messages = _read_messages(path)
        rig, rate_hz = str(about["rig"]["name"]), float(about["rig"]["step_hz"])
        instruction = str(about["instruction"])
        observations = _without_idle(_steps(messages, rate_hz))
    except (IwrError, OSError):
        raise
    except Exception as error:  # Damaged MCAP or CDR can raise nearly anything.
        raise IwrError(f"the file is damaged or cut short ({type(error).__name__})") from None
    return episode_from_observations(name, instruction, observations, rig, rate_hz)


def _read_messages(path: Path) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    about, schemas, channels = None, {}, {}
    messages, decoders = defaultdict(list), DecoderFactory()
    with path.open("rb") as file:
        reader = StreamReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
        for record in reader.records:
            if isinstance(record, records.Metadata) and record.name == METADATA_NAME:
                about = RECORDING.check(json.loads(record.metadata["json"]), Path(path.name))
            elif isinstance(record, records.Schema):
                schemas[record.id] = record
            elif isinstance(record, records.Channel):
                topic = record.topic.removeprefix(f"{wire.NAMESPACE}/")
                if topic in _TOPICS:
                    decode = decoders.decoder_for("cdr", schemas[record.schema_id])
                    channels[record.id] = topic, decode
            elif isinstance(record, records.Message) and record.channel_id in channels:
                topic, decode = channels[record.channel_id]
                assert decode is not None
                messages[topic].append(decode(record.data))
    if about is None:
        raise IwrError("it was not made by IWR's recorder")
    return about, messages


def _steps(messages: dict[str, list[Any]], rate_hz: float) -> Iterator[Observation]:
    """An observation for each step while the grip was held, at the time of its frame."""
    for topic in _TOPICS[:3]:
        require(messages[topic], f"it has no messages on {topic}")
    frames, states, targets = (_Stream(messages[topic]) for topic in _TOPICS[:3])
    grips = _Stream(
        [
            chunk
            for chunk in messages[wire.TELEOP_CHUNK]
            if chunk.points and chunk.header.frame_id == targets.messages[0].header.frame_id
        ]
    )
    require(grips.messages, "the grip was never held")
    first_s = max(grips.times_s[0], frames.times_s[0])
    count = int((min(grips.times_s[-1], states.times_s[-1]) - first_s) * rate_hz + 1e-3) + 1
    require(count <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
    for step_s in first_s + np.arange(count) / rate_hz:
        if grips.nearest(step_s, _GRIP_REACH_S) is None:
            continue
        frame = frames.nearest(step_s, _MAX_SKEW_S)
        require(frame, f"the camera sent nothing around {step_s - first_s:.1f} s")
        time_s = wire.seconds(frame.header.stamp)
        arm = [stream.nearest(time_s, _MAX_SKEW_S) for stream in (states, targets)]
        require(all(arm), f"the arm sent nothing around {step_s - first_s:.1f} s")
        measured, target = (wire.pose_of(m.joint_names, m.transforms) for m in arm)
        yield Observation(time_s, arm[0].header.frame_id, measured, target, bytes(frame.data))


def _without_idle(observations: Iterator[Observation]) -> list[Observation]:
    """Pauses teach a policy to freeze. Labels are differences, so no motion is lost here."""
    kept: list[Observation] = []
    for now in observations:
        if (
            not kept
            or not (np.abs(now.measured.state - kept[-1].measured.state) < _IDLE).all()
            or abs(now.target.opening - kept[-1].target.opening) >= _IDLE[6]
        ):
            kept.append(now)
    return kept
