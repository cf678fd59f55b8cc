"""Reads LeRobot data sets, whose rows are in Parquet and frames in videos or in the rows."""

import dataclasses
import functools
import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, read_bytes
from iwr_core.data.action_space import UNKNOWN, WIDOWX, ActionSpace
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.formats import columns, templates
from iwr_core.data.formats.convention import SAMPLED_EPISODES, Convention, Sample, infer_convention
from iwr_core.data.formats.lerobot.cross_check import cross_checked
from iwr_core.data.formats.lerobot.meta import (
    EXPORT,
    EXPORT_FILE,
    INFO,
    EpisodeRow,
    Meta,
    NoVideo,
    tasks_of,
)
from iwr_core.data.formats.lerobot.parquet_rows import numbers, read_rows
from iwr_core.data.formats.lerobot.video_clip import Clip
from iwr_core.data.import_options import COLUMN_OPTIONS, POSE_OPTIONS, AmbiguousData, ImportOptions
from iwr_core.data.source import DataSets, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.observation import MAIN

_USUAL = {"state": ("observation.state", "state"), "action": ("action", "actions")}
_MAX_IMAGE_BYTES = 200_000_000


class LeRobot(DataSets):
    """Reads a data set's folder, or a folder of data sets."""

    format = "lerobot"
    depth = 4
    takes = (*COLUMN_OPTIONS, *POSE_OPTIONS)

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return "meta" in names and (path / INFO).is_file()

    def parts_in(self, root: Path) -> list[Part]:
        meta = Meta(root, self.options.cameras)
        meta.episodes = cross_checked(meta)
        reader = _reader_of(meta, self.options, self.name_of(root))
        prefix = "" if root == self.path else f"{self.name_of(root)}/"
        chosen = repr(dataclasses.replace(reader, root=Path()))
        stamp_in = functools.cache(lambda name: stamp_of(root / name))
        parts = []
        for listed in meta.episodes:
            files = [listed.data, *(video.path for video in listed.videos.values())]
            stamp = digest([chosen, listed, *map(stamp_in, files)])
            parts.append(Part(f"{prefix}episode_{listed.number:06d}", stamp, (reader, listed)))
        return parts

    def may_match(self, part: Part, match: str | None) -> bool:
        instruction = "" if isinstance(part.details, Skipped) else part.details[1].instruction
        return not instruction or matches(match, instruction)

    def has_path(self, part: Part) -> bool:
        return False

    def episode(self, part: Part) -> Episode:
        reader: _Reader = part.details[0]
        return reader.episode(part.name, part.details[1])


@dataclass(frozen=True)
class _Reader:
    root: Path
    shares_files: bool
    state: tuple[tuple[str, int], ...]  # columns, with their widths
    action: tuple[tuple[str, int], ...]
    cameras: dict[str, str]
    convention: Convention

    def rows(self, listed: EpisodeRow, *images: str) -> tuple[pa.Table, Sample]:
        table = read_rows(
            self.root / listed.data,
            [name for name, _ in self.state + self.action],
            ["timestamp", "frame_index", "task_index", *images],
            listed.number if self.shares_files else None,
        )
        require(
            listed.length in (None, len(table)),
            f"{listed.data} has {len(table)} rows of it, not the {listed.length} that are listed",
        )
        if "frame_index" in table.column_names:
            order = numbers(table, "frame_index", 1)[:, 0]
            require((np.diff(np.sort(order)) == 1).all(), "its frame_index skips or repeats a step")
            table = table if (np.diff(order) == 1).all() else table.take(np.argsort(order))
        states, actions = (
            np.hstack([numbers(table, *column) for column in side])
            for side in (self.state, self.action)
        )
        return table, (states, actions)

    def episode(self, name: str, listed: EpisodeRow) -> Episode:
        images = [key for key in self.cameras.values() if key not in listed.videos]
        table, rows = self.rows(listed, *images)
        cameras: dict[str, FrameReader] = {}
        for camera, key in self.cameras.items():
            video = listed.videos.get(key)
            if isinstance(video, NoVideo):
                require(camera != MAIN, video.reason)
            elif video and (self.root / video.path).is_file():
                clip = self.root / video.path, video.start_s, video.end_s
                cameras[camera] = Clip(*clip, self._times_s(table), self.convention.rate_hz)
            elif not video and key in table.column_names:
                cameras[camera] = functools.partial(self._image, table[key])
            else:
                require(camera != MAIN, f"{video.path if video else key} is missing")
        return self.convention.episode(name, self._task(table) or listed.instruction, rows, cameras)

    def _times_s(self, table: pa.Table) -> np.ndarray:
        if "timestamp" not in table.column_names:
            return np.arange(len(table)) / self.convention.rate_hz
        times_s = numbers(table, "timestamp", 1)[:, 0]
        rising = np.isfinite(times_s).all() and (np.diff(times_s) > 0).all()
        require(rising, "its timestamps do not rise")
        return times_s

    def _image(self, column: pa.ChunkedArray, step: int) -> bytes:
        cell = column[step].as_py()
        cell = cell if isinstance(cell, dict) else {"bytes": cell}
        if isinstance(data := cell.get("bytes"), bytes):
            return data
        path = cell.get("path")
        require(isinstance(path, str), f"frame {step} is missing")
        require(
            templates.stays_inside(str(path)), f"the path {path!r} leaves the data set's folder"
        )
        return read_bytes(self.root / str(path), _MAX_IMAGE_BYTES)

    def _task(self, table: pa.Table) -> str:
        if "task_index" not in table.column_names or not len(table):
            return ""
        return tasks_of(self.root).get(numbers(table, "task_index", 1)[0, 0], "")


def _reader_of(meta: Meta, options: ImportOptions, label: str) -> _Reader:
    state, action = _columns(meta, options, label)
    space = ActionSpace(UNKNOWN, meta.names_in(state), meta.names_in(action))
    reader = _Reader(
        meta.root,
        meta.shares_files,
        tuple((name, meta.widths[name]) for name in state),
        tuple((name, meta.widths[name]) for name in action),
        columns.cameras_of(_cameras_with_files(meta, options, label), options, label),
        Convention(space, meta.robot, meta.rate_hz),
    )
    convention = None if options.action_space or options.gripper else _as_exported(meta, space)
    if convention is None:
        tried = (or_skipped("", reader.rows, listed) for listed in meta.episodes)
        readable = (rows[1] for rows in tried if not isinstance(rows, Skipped))
        samples = list(itertools.islice(readable, SAMPLED_EPISODES))
        if not samples:
            return reader  # Each episode will say what is wrong with it.
        # Conversions of Bridge keep its main camera's name, even those that name no robot.
        says_widowx = bool(re.search(r"widow|wx250", meta.robot, re.IGNORECASE)) or (
            meta.robot == "unknown" and "observation.images.image_0" in meta.cameras
        )
        convention = infer_convention(reader.convention, samples, options, says_widowx, label)
    return dataclasses.replace(reader, convention=convention)


def _as_exported(meta: Meta, found: ActionSpace) -> Convention | None:
    """The action space that IWR's export stated, unless its columns have changed since."""
    path = meta.root / EXPORT_FILE
    if not path.is_file():
        return None
    note = EXPORT.read(path)
    try:
        space, rig = ActionSpace.from_json(note["meaning"]), str(note["rig"])
    except (KeyError, TypeError, ValueError):
        raise IwrError(f"{path} is damaged. Delete it: the action space can be inferred.") from None
    if (space.state_names, space.action_names) != (found.state_names, found.action_names):
        return None
    return Convention(space, rig, meta.rate_hz, relabelled=space == WIDOWX)


def _columns(meta: Meta, options: ImportOptions, label: str) -> list[tuple[str, ...]]:
    chosen = {
        what: getattr(options, what) or tuple(name for name in usual if name in meta.widths)[:1]
        for what, usual in _USUAL.items()
    }
    if lacking := [what for what, names in chosen.items() if not names]:
        absent = " or ".join(repr(_USUAL[what][0]) for what in lacking)
        flags = " and ".join(f"--{what}" for what in lacking)
        request = f"{label} has no column {absent}. Choose {flags}"
        guesses = {what: _likely(what, meta.widths) for what in lacking}
        raise columns.choice_from(meta.widths, request, options, **guesses)
    return [columns.checked(names, meta.widths, what) for what, names in chosen.items()]


def _likely(what: str, widths: dict[str, int]) -> tuple[str, ...]:
    """Guesses the columns of the state or action: the first so named, and a gripper's."""
    names = [name for name in widths if what in name and not name.startswith("annotation")]
    grippers = sorted((name for name in names if "gripper" in name), key=widths.__getitem__)
    return (*[name for name in names if name not in grippers][:1], *grippers[:1])


def _cameras_with_files(meta: Meta, options: ImportOptions, label: str) -> list[str]:
    """The cameras whose files are present. `info.json` often lists some that are not."""
    present = [
        key
        for key, is_video in meta.cameras.items()
        if not is_video or any((meta.root / e.videos[key].path).is_file() for e in meta.episodes)
    ]
    absent = [key for key in meta.cameras if key not in present]
    if absent and not options.cameras:
        if not present:
            first = meta.episodes[0].videos[absent[0]].path
            raise AmbiguousData(
                f"{label} has none of its videos, such as {first}. Download them, or do without.",
                dataclasses.replace(options, cameras=columns.NO_CAMERAS),
            )
        names = ", ".join(map(columns.short, absent))
        logger.info(f"Leaving out the cameras that {label} lists but has no videos of: {names}.")
    return present
