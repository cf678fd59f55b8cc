"""Writes episodes as they happen, so that no crash, full disk or second process destroys one.

A task's folder holds `000.mcap`, `001.mcap` and so on. One that is still being written ends in
`.partial`. An episode is discarded by a flag beside it, `001.discarded`; deleting the flag
restores it.
"""

import contextlib
import dataclasses
import json
import os
import queue
import re
import shutil
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from rosbags.typesys import Stores, get_typestore

from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.files import Format, atomic, locked, sync, visible
from iwr_core.common.recorded import MAX_RECORD_BYTES, METADATA_NAME
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import Task
from iwr_core.robot.wire import NAMESPACE

RECORDING = Format("iwr-recording", 1)
MIN_FREE_BYTES = 500_000_000  # This holds over two minutes of a 640 x 480 camera at 30 Hz.
SYNC_PERIOD_S = 0.5


class Topic(NamedTuple):
    name: str
    type_name: str  # as in sensor_msgs/msg/Joy
    definition: bytes  # in the ros2msg encoding

    @classmethod
    def of(cls, name: str, type_name: str) -> "Topic":
        """One of our topics. Its standard message type is the same in every ROS 2 since Humble."""
        definition = get_typestore(Stores.ROS2_HUMBLE).generate_msgdef(type_name, ros_version=2)[0]
        return cls(f"{NAMESPACE}/{name}", type_name, definition.encode())


def discard_flag(episode: Path) -> Path:
    return episode.with_suffix(".discarded")


def set_discarded(episode: Path, because: str | None) -> None:
    """With no reason, the episode is restored."""
    if because:
        discard_flag(episode).write_text(f"{because}\n")
    else:
        discard_flag(episode).unlink(missing_ok=True)
    sync(episode.parent)


def kept_episodes(folder: Path) -> list[Path]:
    return [path for path in visible(folder, "*.mcap") if not discard_flag(path).exists()]


def _next_path(folder: Path) -> Path:
    """The path for a new episode, numbered after all that are kept, discarded or partial."""
    numbers = [int(m[1]) for path in folder.iterdir() if (m := re.match(r"(\d+)\.", path.name))]
    return folder / f"{max(numbers, default=-1) + 1:03d}.mcap"


def move_episode(path: Path, folder: Path, discarded_because: str | None = None) -> Path:
    """Moves an episode to the next free number in another folder, and returns its new path."""
    with locked(folder):
        moved = _next_path(folder)
        if discarded_because:
            discard_flag(moved).write_text(discarded_because + "\n")
        path.rename(moved)
        sync(folder)
    return moved


def about_episode(task: Task, rig: Rig, simulated: bool) -> dict[str, Any]:
    """The metadata that is written at the start of every recording."""
    about = {"task": task.name, "instruction": task.instruction, "simulated": simulated}
    return about | {"rig": dataclasses.asdict(rig)}


class _McapWriter:
    """Writes MCAP without chunking, since a chunk waits in memory and would be lost in a crash."""

    def __init__(self, file: BinaryIO) -> None:
        self.writer = Writer(file, use_chunking=False, enable_data_crcs=True)
        self.writer.start(profile="ros2", library="iwr")
        self._channels: dict[Topic, int] = {}
        self._time_ns = 0

    def add(self, topic: Topic, time_ns: int, data: bytes) -> None:
        if topic not in self._channels:
            schema = self.writer.register_schema(topic.type_name, "ros2msg", topic.definition)
            qos = {"offered_qos_profiles": ""}
            self._channels[topic] = self.writer.register_channel(topic.name, "cdr", schema, qos)
        self._time_ns = max(self._time_ns, time_ns)  # With no index, readers need them in order.
        self.writer.add_message(self._channels[topic], self._time_ns, data, time_ns)


class Recording:
    """An episode that is being recorded. A thread writes it, so `add` never waits for the disk."""

    def __init__(self, folder: Path, about: dict[str, Any], name: str | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(folder).free
        require(free >= MIN_FREE_BYTES, f"Only {free // 10**6} MB are free in {folder}. Free some.")
        self.path = folder / f"{name}.mcap" if name else _next_path(folder)
        self.error: OSError | None = None
        self._partial = self.path.with_suffix(".partial")
        self._file = self._partial.open("xb")
        self._queue: queue.SimpleQueue[tuple[Topic, int, bytes] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, args=(about,), daemon=True)
        self._thread.start()

    def add(self, topic: Topic, time_ns: int, data: bytes) -> None:
        if self.error is None:
            self._queue.put((topic, time_ns, data))

    def finish(self, discarded_because: str | None = None) -> Path:
        """Returns once the episode is whole on the disk, under its final name."""
        self._queue.put(None)
        self._thread.join()
        if self.error is not None:
            raise IwrError(
                f"{explain(self.error)} What was written of this episode is in {self._partial}."
            )
        if discarded_because:
            discard_flag(self.path).write_text(discarded_because + "\n")
        self._partial.rename(self.path)
        sync(self.path.parent)
        return self.path

    def _write(self, about: dict[str, Any]) -> None:
        try:
            with self._file as file:
                bag = _McapWriter(file)
                bag.writer.add_metadata(
                    METADATA_NAME, {"json": json.dumps(RECORDING.header | about)}
                )
                sync(self.path.parent)
                while self._write_for_a_while(bag):
                    file.flush()
                    os.fsync(file.fileno())
                bag.writer.finish()
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self.error = error

    def _write_for_a_while(self, bag: _McapWriter) -> bool:
        """Writes queued messages for SYNC_PERIOD_S. Returns False once the episode has ended."""
        deadline_s = time.monotonic() + SYNC_PERIOD_S
        with contextlib.suppress(queue.Empty):
            while (left_s := deadline_s - time.monotonic()) > 0:
                if (message := self._queue.get(timeout=left_s)) is None:
                    return False
                bag.add(*message)
        return True


def recover(folder: Path) -> list[Path]:
    """Repairs the episodes that a crash cut off. The caller must hold the folder's lock.

    Nobody chose to keep them, so each is flagged as discarded until its owner restores it.
    """
    recovered = []
    for partial in visible(folder, "*.partial"):
        path = partial.with_suffix(".mcap")
        if not path.exists():  # It exists if the last recovery was itself interrupted.
            discard_flag(path).write_text("recovered after a crash\n")
            with atomic(path) as draft, draft.open("wb") as whole, partial.open("rb") as cut:
                _copy_messages(cut, _McapWriter(whole))
        partial.unlink()
        recovered.append(path)
    return recovered


def _copy_messages(cut: BinaryIO, bag: _McapWriter) -> None:
    schemas: dict[int, records.Schema] = {}
    topics: dict[int, Topic] = {}
    stream = StreamReader(cut, record_size_limit=MAX_RECORD_BYTES).records
    while True:
        try:
            record = next(stream)
        except OSError:
            raise
        except Exception:  # The file ends here, or was cut here, which can raise anything.
            break
        if isinstance(record, records.Schema):
            schemas[record.id] = record
        elif isinstance(record, records.Channel) and (schema := schemas.get(record.schema_id)):
            topics[record.id] = Topic(record.topic, schema.name, schema.data)
        elif isinstance(record, records.Message) and record.channel_id in topics:
            bag.add(topics[record.channel_id], record.log_time, record.data)
        elif isinstance(record, records.Metadata):
            bag.writer.add_metadata(record.name, record.metadata)
        elif isinstance(record, records.DataEnd):
            break
    bag.writer.finish()
