"""Opens a ROS 2 bag, whether or not its recorder left usable metadata."""

import contextlib
import re
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import Reader

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import read_bytes, visible
from iwr_core.data import pixels
from iwr_core.data.formats.rosbag.messages import frame_in, typestore

METADATA = "metadata.yaml"
SUFFIXES = (".mcap", ".db3")

_MAX_METADATA_BYTES = 10_000_000
_NUMBERED = re.compile(r"(.+)_(\d+)")  # The recorder splits a bag NAME into NAME/NAME_0 and so on.
_SPLIT_GAP_S = 2.0  # The recorder may stall as it closes a file.
_SEAMLESS_S = 0.25


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (IwrError, PermissionError):
        raise
    except Exception as error:  # Damaged MCAP, SQLite or CDR can raise nearly anything.
        detail = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise IwrError(
            f"{path} is damaged or was not closed ({detail}); `ros2 bag reindex` or `mcap recover` "
            "may repair it"
        ) from None


class RosBag:
    """A bag's folder, or its files in order. It stays open while a frame may be read from it."""

    def __init__(self, *paths: Path) -> None:
        self.path, about = paths[0], {}
        with _reading(self.path):
            if self.path.is_dir():
                about = _metadata(self.path)
                if not about.get("storage_identifier"):  # The files' suffixes say it as well.
                    paths = _files_in(self.path, about)
            custom = about.get("custom_data") or {}
            self.instruction = str(custom.get("instruction") or custom.get("task") or "").strip()
        self._readers = []
        for path in paths:
            with _reading(path):
                (reader := Reader(path)).open()
            weakref.finalize(self, reader.close)
            self._readers.append(reader)
        self.types = {
            c.topic: c.msgtype for reader in self._readers for c in reader.connections if c.msgcount
        }
        self.start_s = self._readers[0].start_time / 1e9
        self.end_s = self._readers[-1].end_time / 1e9

    def messages(self, topics: Sequence[str], from_ns: int = 0) -> Iterator[tuple[str, int, Any]]:
        """Yields each message with its topic and the time of its arrival, in that order."""
        for topic in topics:
            require(topic in self.types, f"it has no messages on {topic}")
        for reader in self._readers:
            wanted = [c for c in reader.connections if c.topic in topics]
            with _reading(self.path):
                for connection, time_ns, data in reader.messages(wanted, from_ns) if wanted else ():
                    message = typestore().deserialize_cdr(data, connection.msgtype)
                    yield connection.topic, time_ns, message


def _metadata(folder: Path) -> dict[str, Any]:
    """It is empty if the recorder was stopped before it wrote any."""
    content = yaml.safe_load(read_bytes(folder / METADATA, _MAX_METADATA_BYTES)) or {}
    return dict(content.get("rosbag2_bagfile_information", {}))


def _files_in(folder: Path, about: dict[str, Any]) -> tuple[Path, ...]:
    listed = [folder / Path(name).name for name in about.get("relative_file_paths", ())]
    files = listed or [path for path in visible(folder) if path.suffix in SUFFIXES]
    require(files, f"{folder / METADATA} names no storage, and its files are compressed")
    for path in files:
        require(path.is_file(), f"{path} is missing")
    return tuple(files)


def grouped(paths: Sequence[Path]) -> list[list[Path]]:
    """Groups loose files into bags. The files of a split bag follow on, in number and in time."""
    bags: list[list[Path]] = []
    for path in paths:
        if bags and _continues(bags[-1][-1], path):
            bags[-1].append(path)
        else:
            bags.append([path])
    return bags


def _continues(before: Path, after: Path) -> bool:
    named = _NUMBERED.fullmatch(before.stem)
    if not named or before.is_dir() or after != before.with_stem(f"{named[1]}_{int(named[2]) + 1}"):
        return False
    is_as_recorded = named[1] == before.resolve().parent.name
    try:
        gap_s = RosBag(after).start_s - RosBag(before).end_s
    except IwrError:
        return is_as_recorded  # The part before a damaged one must not pass for a whole episode.
    return -_SEAMLESS_S < gap_s < (_SPLIT_GAP_S if is_as_recorded else _SEAMLESS_S)


class Frames:
    """A `FrameReader` that keeps no frame. Steps in order are read once, and any other seeks."""

    def __init__(self, bag: RosBag, topic: str, arrivals_ns: np.ndarray, picks: np.ndarray) -> None:
        """`picks` has the number of each step's message, among those of the topic."""
        self._bag, self._topic, self._arrivals_ns, self._picks = bag, topic, arrivals_ns, picks
        self._messages: Iterator[tuple[str, int, Any]] = iter(())
        self._next = len(arrivals_ns)

    def __call__(self, step: int) -> pixels.Frame:
        wanted = int(self._picks[step])
        if wanted < self._next:
            from_ns = int(self._arrivals_ns[wanted])
            self._messages = self._bag.messages([self._topic], from_ns)
            self._next = int(np.searchsorted(self._arrivals_ns, from_ns))
        for _, time_ns, message in self._messages:
            self._next += 1
            if self._next > wanted:
                require(time_ns == self._arrivals_ns[wanted], "its messages are out of order")
                return frame_in(message)
        raise IwrError(f"{self._bag.path} has changed while it was being read")
