"""Reads a LeRobot data set's `meta` folder, in version 2.0, 2.1 or 3.0."""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import Format, read_json, visible
from iwr_core.data.formats import columns, templates
from iwr_core.data.formats.lerobot.parquet_rows import PARQUET_FAULTS, check_size
from iwr_core.data.source import Skipped, or_skipped, reading, stamp_of

INFO = "meta/info.json"
EXPORT_FILE = "meta/iwr.json"  # IWR's exports state their action space here.
EXPORT = Format("iwr-export", 1)
VERSIONS = ("v2.0", "v2.1", "v3.0")
INDEX_COLUMNS = ("timestamp", "frame_index", "episode_index", "index", "task_index")

_ABSENT = ""  # A column that a table lacks, as against a cell that is null.
_FAULTS = (KeyError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


class Video(NamedTuple):
    path: str
    start_s: float
    end_s: float | None


class NoVideo(NamedTuple):
    """It takes the place of a video whose frames cannot be trusted to be the episode's own."""

    path: str
    reason: str


class EpisodeRow(NamedTuple):
    """An episode's row in the data set's table of episodes."""

    number: int
    length: int | None
    instruction: str  # It is empty if only the episode's own rows can say.
    data: str
    videos: dict[str, Video | NoVideo]


class Meta:
    def __init__(self, root: Path, asked_cameras: Sequence[str] = ()) -> None:
        self.root = root
        self._info = info = read_json(root / INFO)
        version = info.get("codebase_version") if isinstance(info, dict) else None
        require(
            version in VERSIONS,
            f"{root} is LeRobot {version or 'of no version'}, and IWR reads {', '.join(VERSIONS)}. "
            "Convert it with LeRobot's scripts.",
        )
        self._tasks = set(tasks_of(root).values())
        self.shares_files = version == "v3.0"
        try:
            self.rate_hz = float(info["fps"])
            require(0 < self.rate_hz <= 10_000, f"fps is {self.rate_hz}")
            self.robot = str(info.get("robot_type") or "unknown")
            features: dict[str, dict[str, Any]] = info["features"]
            self.widths = {
                key: math.prod(map(int, feature["shape"]))
                for key, feature in features.items()
                if feature["dtype"].startswith(("float", "int", "uint", "bool"))
                and key not in INDEX_COLUMNS
            }
            pictures = [key for key, feature in features.items() if _is_camera(key, feature)]
            self.cameras = {  # Whether each is a video, or else a column of images.
                key: features[key]["dtype"] == "video"
                for key in columns.without_depth(pictures, asked_cameras)
            }
            self.episodes = sorted(map(self._listed, self._rows()), key=lambda e: e.number)
        except _FAULTS as error:
            fault = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise IwrError(f"{root / 'meta'} cannot be used: {fault}.") from None
        require(
            self.episodes, f"{root / 'meta'} lists no episodes. Record some, or check the path."
        )

    def names_in(self, keys: tuple[str, ...]) -> tuple[str, ...]:
        """A name for each dimension of these columns."""
        every: list[str] = []
        for key in keys:
            names = self._info["features"][key].get("names")
            if isinstance(names, dict):  # {"motors": [...]}
                names = [n for group in names.values() if isinstance(group, list) for n in group]
            named = isinstance(names, list) and len(set(map(str, names))) == len(names)
            if named and len(names) == self.widths[key]:
                every += [str(name) if len(keys) == 1 else f"{key}.{name}" for name in names]
            else:
                every += columns.numbered(key, self.widths[key])
        return tuple(every)

    def _rows(self) -> Iterator[dict[str, Any]]:
        if not self.shares_files:
            yield from _lines(self.root / "meta/episodes.jsonl")
            return
        paths = visible(self.root / "meta/episodes", "*/*.parquet")
        require(paths, "it lacks the table of episodes, episodes/*/*.parquet; download it too")
        tables = [or_skipped(path.name, _table, path) for path in paths]
        damaged = [table.reason for table in tables if isinstance(table, Skipped)]
        require(len(damaged) < len(tables), "".join(damaged[:1]))
        for reason in damaged:
            logger.warning(
                f"{reason.removesuffix('; download it again')}. Its recording may not have been "
                "finished, or its download. The episodes that it lists are left out."
            )
        yield from (row for table in tables if not isinstance(table, Skipped) for row in table)

    def _listed(self, row: dict[str, Any]) -> EpisodeRow:
        number, tasks = int(row["episode_index"]), row.get("tasks") or [""]
        task = tasks if isinstance(tasks, str) else tasks[0]
        videos = {key: self._video(row, key) for key, is_video in self.cameras.items() if is_video}
        length = None if row.get("length") is None else int(row["length"])
        instruction = task.strip() if isinstance(task, str) else ""
        # The list is in no order, and is stale once a task has been renamed in the table of tasks.
        is_sole = isinstance(tasks, str) or len(tasks) == 1
        if self._tasks and not (is_sole and instruction in self._tasks):
            instruction = ""
        return EpisodeRow(number, length, instruction, self._path("data_path", row, "data"), videos)

    def _video(self, row: dict[str, Any], key: str) -> Video | NoVideo:
        path = self._path("video_path", row, f"videos/{key}", video_key=key)
        start, end = (row.get(f"videos/{key}/{at}_timestamp", _ABSENT) for at in ("from", "to"))
        if self.shares_files and None in (start, row.get(f"videos/{key}/file_index", _ABSENT)):
            return NoVideo(path, f"it has no video of {key}, which may never have been encoded")
        return Video(path, float(start or 0), None if end in (None, _ABSENT) else float(end))

    def _path(self, template: str, row: dict[str, Any], prefix: str, **more: str) -> str:
        number = int(row["episode_index"])
        chunk, file = (int(row.get(f"{prefix}/{n}_index") or 0) for n in ("chunk", "file"))
        if not self.shares_files:
            chunk = number // int(self._info.get("chunks_size") or 1000)
        values = {"chunk_index": chunk, "file_index": file, "episode_index": number}
        values |= {"episode_chunk": chunk, "episode_file": file}
        return templates.fill(self._info[template], {**values, **more})


def _is_camera(key: str, feature: dict[str, Any]) -> bool:
    if feature["dtype"] not in ("video", "image"):
        return False
    about = feature.get("info") or feature.get("video_info") or {}
    is_marked = about.get("video.is_depth_map") or about.get("is_depth_map")
    return not (is_marked or ("depth" in key and 3 not in feature.get("shape", ())))


def _lines(path: Path) -> Iterator[dict[str, Any]]:
    with reading(path, OSError, ValueError), path.open(encoding="utf-8-sig") as file:
        yield from (json.loads(line) for line in file if line.strip())


def _table(path: Path) -> list[dict[str, Any]]:
    with reading(path, *PARQUET_FAULTS), pq.ParquetFile(path) as file:
        names = [name for name in file.schema_arrow.names if not name.startswith("stats/")]
        check_size(file, range(file.num_row_groups), names, path)
        return file.read(names).to_pylist()


def tasks_of(root: Path) -> dict[Any, str]:
    """The instructions by `task_index`. It is empty if their table is missing or damaged."""
    tasks = or_skipped("", _tasks_of, root, stamp_of(*root.glob("meta/tasks.*")))
    return {} if isinstance(tasks, Skipped) else tasks


@functools.lru_cache(maxsize=1)
def _tasks_of(root: Path, stamp: str) -> dict[Any, str]:
    table, lines = root / "meta/tasks.parquet", root / "meta/tasks.jsonl"
    rows = _table(table) if table.is_file() else _lines(lines) if lines.is_file() else []
    return {
        row.get("task_index"): str(row.get("task") or row.get("__index_level_0__") or "").strip()
        for row in rows
        if isinstance(row, dict)
    }
