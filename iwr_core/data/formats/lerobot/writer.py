"""Writes segments of a store's episodes as a LeRobot v3.0 data set.

Frames go in as the store's own JPEG files, in the columns that LeRobot calls images. So whoever
trains on them sees the pixels that IWR saw, which a video would change.
"""

import dataclasses
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.common.files import atomic_folder
from iwr_core.common.progress import progress
from iwr_core.data import pixels
from iwr_core.data.episode import Episode
from iwr_core.data.formats.lerobot.meta import EXPORT, EXPORT_FILE, INDEX_COLUMNS, INFO
from iwr_core.data.formats.lerobot.statistics import Statistics
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.store import Store

FILE_MB = 100
FILES_PER_CHUNK = 1000

_DATA_PATH = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
_STATE, _ACTION, _KEPT = "observation.state", "action", "kept"
_PARQUET = {
    "use_dictionary": False,
    "write_statistics": list(INDEX_COLUMNS),  # Readers find an episode by these statistics.
    "write_page_checksum": True,
}
_IMAGE = pa.struct([("bytes", pa.binary()), ("path", pa.string())])


class Stretch(NamedTuple):
    """Consecutive steps of one stored episode, which become one exported episode."""

    store: Store
    entry: Entry
    first: int
    kept: np.ndarray  # (steps,) how often retrieval selected each


def write_lerobot(stretches: Sequence[Stretch], out: Path) -> None:
    cameras = list(dict.fromkeys(camera for s in stretches for camera in s.entry.cameras))
    tasks = {
        text: n for n, text in enumerate(dict.fromkeys(s.entry.instruction for s in stretches))
    }
    total = sum(len(stretch.kept) for stretch in stretches)
    statistics = Statistics(total)
    with atomic_folder(out) as root, progress("Exporting", total) as advance:
        tables = _tables(stretches, cameras, tasks, statistics)
        places = _write_data(root, tables, advance)
        _write_episodes(root, stretches, places)
        _write_tasks(root, tasks)
        info = _info(stretches[0].store, cameras, len(stretches), total, len(tasks))
        for name, content in ((INFO, info), ("meta/stats.json", statistics.result())):
            (root / name).write_text(json.dumps(content, indent=4) + "\n")
        space = dataclasses.asdict(stretches[0].store.action_space)
        EXPORT.write(root / EXPORT_FILE, {"meaning": space, "rig": stretches[0].entry.rig})


def _key(camera: str) -> str:
    return f"observation.images.{camera.replace('/', '_')}"


def _tables(
    stretches: Sequence[Stretch], cameras: list[str], tasks: dict[str, int], statistics: Statistics
) -> Iterator[pa.Table]:
    index = 0
    for number, (store, entry, first, kept) in enumerate(stretches):
        episode, steps = store.episode(entry), np.arange(len(kept))
        numbers: dict[str, np.ndarray] = {
            _STATE: episode.states[first + steps].astype(np.float32),
            _ACTION: episode.actions[first + steps].astype(np.float32),
            _KEPT: kept.astype(np.int64),
            "timestamp": (steps / entry.rate_hz).astype(np.float32),
            "frame_index": steps,
            "episode_index": np.full_like(steps, number),
            "index": index + steps,
            "task_index": np.full_like(steps, tasks[entry.instruction]),
        }
        frames = {_key(camera): _frames(episode, camera, first + steps) for camera in cameras}
        statistics.add(numbers, frames)
        yield pa.table(
            {key: _column(values) for key, values in numbers.items()}
            | {key: pa.array([(f, None) for f in some], _IMAGE) for key, some in frames.items()}
        )
        index += len(steps)


def _frames(episode: Episode, camera: str, steps: np.ndarray) -> list[bytes]:
    if camera in episode.cameras:
        return [episode.frame(step, camera) for step in steps]
    return [pixels.to_stored(np.zeros((1, 1, 3), np.uint8))] * len(steps)  # black, as in training


def _column(values: np.ndarray) -> pa.Array:
    """Converts an array to a column. LeRobot stores one dimension as a number, not as a list."""
    flat = pa.array(values.ravel())
    width = len(flat) // len(values)
    return flat if width == 1 else pa.FixedSizeListArray.from_arrays(flat, width)


def _write_data(
    root: Path, tables: Iterator[pa.Table], advance: Callable[[int], None]
) -> list[int]:
    """Writes the episodes' tables, and returns the number of the file that each went into."""
    places: list[int] = []
    for number, first in enumerate(tables):  # The inner loop takes the file's other tables.
        chunk, file = divmod(number, FILES_PER_CHUNK)
        path, size = root / _DATA_PATH.format(chunk_index=chunk, file_index=file), 0
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as sink, pq.ParquetWriter(sink, first.schema, **_PARQUET) as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)
                places.append(number)
                advance(len(table))
                if (size := size + table.nbytes) >= FILE_MB * 1e6:
                    break
    return places


def _write_episodes(root: Path, stretches: Sequence[Stretch], places: list[int]) -> None:
    lengths = np.array([len(stretch.kept) for stretch in stretches])
    chunks, files = np.divmod(places, FILES_PER_CHUNK)
    table = {
        "episode_index": np.arange(len(stretches)),
        "tasks": [[stretch.entry.instruction] for stretch in stretches],
        "length": lengths,
        "data/chunk_index": chunks,
        "data/file_index": files,
        "dataset_from_index": np.cumsum(lengths) - lengths,
        "dataset_to_index": np.cumsum(lengths),
        "meta/episodes/chunk_index": np.zeros_like(lengths),
        "meta/episodes/file_index": np.zeros_like(lengths),
        "source": [stretch.store.label for stretch in stretches],
        "source_episode": [stretch.entry.name for stretch in stretches],
        "source_step": [stretch.first for stretch in stretches],
    }
    path = root / "meta/episodes/chunk-000/file-000.parquet"
    path.parent.mkdir(parents=True)
    pq.write_table(pa.table(table), path)


def _write_tasks(root: Path, tasks: dict[str, int]) -> None:
    """Writes the table of tasks. LeRobot reads it with pandas, with the text as the index."""
    kinds = {"task_index": ("int64", "int64"), "task": ("unicode", "object")}
    columns = [
        {"name": n, "field_name": n, "pandas_type": kind, "numpy_type": dtype, "metadata": None}
        for n, (kind, dtype) in kinds.items()
    ]
    about = {"index_columns": ["task"], "column_indexes": [], "columns": columns}
    table = pa.table(
        {"task_index": [*tasks.values()], "task": [*tasks]}, metadata={"pandas": json.dumps(about)}
    )
    pq.write_table(table, root / "meta/tasks.parquet")


def _info(
    store: Store, cameras: list[str], episodes: int, steps: int, tasks: int
) -> dict[str, Any]:
    def feature(dtype: str, shape: list[int], names: Sequence[str] | None = None) -> dict[str, Any]:
        return {"dtype": dtype, "shape": shape, "names": names}

    space, side = store.action_space, pixels.STORED_PX
    image = feature("image", [side, side, 3], ["height", "width", "channels"])
    features = {
        _STATE: feature("float32", [len(space.state_names)], space.state_names),
        _ACTION: feature("float32", [len(space.action_names)], space.action_names),
        **{_key(camera): image for camera in cameras},
        **{name: feature("int64", [1]) for name in (_KEPT, *INDEX_COLUMNS)},
        "timestamp": feature("float32", [1]),
    }
    return {
        "codebase_version": "v3.0",
        "robot_type": "widowx" if space.kind == LABEL_KIND else store.entries[0].rig,
        "total_episodes": episodes,
        "total_frames": steps,
        "total_tasks": tasks,
        "chunks_size": FILES_PER_CHUNK,
        "data_files_size_in_mb": FILE_MB,
        "video_files_size_in_mb": 200,
        "fps": int(store.rate_hz) if store.rate_hz == int(store.rate_hz) else store.rate_hz,
        "splits": {"train": f"0:{episodes}"},
        "data_path": _DATA_PATH,
        "video_path": None,
        "features": features,
    }
