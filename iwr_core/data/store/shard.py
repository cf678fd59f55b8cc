"""One file of a store: uncompressed Arrow IPC, with a record batch for each episode.

It is uncompressed so that it can be memory-mapped. A compressed file must be copied into memory.
"""

import functools
import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import Episode

_NUMBERS = ("state", "action", "command")
SCHEMA = pa.schema(
    [(name, pa.list_(pa.float64())) for name in _NUMBERS]
    + [("frames", pa.list_(pa.large_binary())), ("checksums", pa.list_(pa.uint32()))]
)  # A row is a step. Its frames and their CRC-32 are in the order of the entry's cameras.


@dataclass(frozen=True)
class Entry:
    """An episode's row in the store's manifest."""

    name: str
    instruction: str
    steps: int
    cameras: tuple[str, ...]
    rig: str
    rate_hz: float
    digest: str  # A hash of the states, actions, commands and frame checksums.
    shard: int
    batch: int


def _digest(arrays: Iterable[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def pack(episode: Episode) -> tuple[pa.RecordBatch, str]:
    """Converts an episode and its frames into a record batch. Returns it with its digest."""
    steps, cameras = len(episode), episode.cameras
    frames = [pixels.to_stored(episode.original(t, name)) for t in range(steps) for name in cameras]
    checksums = np.array([zlib.crc32(frame) for frame in frames], np.uint32)
    numbers = [
        array.astype(float).ravel() for array in (episode.states, episode.actions, episode.commands)
    ]
    flat = [*map(pa.array, numbers), pa.array(frames, pa.large_binary()), pa.array(checksums)]
    columns = [
        pa.ListArray.from_arrays(np.arange(steps + 1, dtype=np.int32) * (len(v) // steps), v)
        for v in flat
    ]
    return pa.RecordBatch.from_arrays(columns, schema=SCHEMA), _digest([*numbers, checksums])


class Shard:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with pa.memory_map(str(path)) as file:  # The mapping outlives the descriptor.
                self._reader = pa.ipc.open_file(file.read_buffer())
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, detail: str) -> IwrError:
        return IwrError(
            f"{self._path} is damaged or missing ({detail}). Delete the store and import it again."
        )

    def episode(self, entry: Entry, space: ActionSpace) -> Episode:
        try:
            batch = self._reader.get_batch(entry.batch)
            batch.validate(full=True)
            arrays = [batch[name].flatten().to_numpy() for name in (*_NUMBERS, "checksums")]
            frames, checksums = batch["frames"].flatten(), arrays[-1]
            require(_digest(arrays) == entry.digest, f"the numbers of {entry.name} have changed")
            require(len(frames) == entry.steps * len(entry.cameras), "frames are missing")
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise self._damaged(str(error)) from None

        def read(column: int, step: int) -> bytes:
            index = step * len(entry.cameras) + column
            frame: bytes = frames[index].as_py()
            if zlib.crc32(frame) != checksums[index]:
                raise self._damaged(f"frame {step} of {entry.name} has changed")
            return frame

        states, actions, commands = (array.reshape(entry.steps, -1) for array in arrays[:3])
        cameras = {name: functools.partial(read, n) for n, name in enumerate(entry.cameras)}
        robot = entry.rig, entry.rate_hz, space
        return Episode(entry.name, entry.instruction, states, actions, commands, cameras, *robot)
