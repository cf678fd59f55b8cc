"""Reads Diffusion Policy's replay buffers: zarr arrays in which the episodes lie end to end."""

import dataclasses
import functools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import require
from iwr_core.common.files import digest, read_text, visible
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import MAX_STEPS, Episode, FrameReader
from iwr_core.data.formats import columns
from iwr_core.data.formats.convention import SAMPLED_EPISODES, Convention, Sample, infer_convention
from iwr_core.data.import_options import COLUMN_OPTIONS, POSE_OPTIONS, AmbiguousData, ImportOptions
from iwr_core.data.pixels import MAX_PIXELS
from iwr_core.data.source import DataSets, Part, reading, stamp_of

MAX_CHUNK_BYTES = 500_000_000
MAX_EPISODES = 10_000_000

_ENDS, _TIMES = "meta/episode_ends", "data/timestamp"
_PUSH_T_HZ = 10.0
_COMPRESSORS = ("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd")  # zarr's `pickle` runs code.
_MAX_HEADER_BYTES = 1_000_000
_FAULTS = Exception  # zarr, and each of its compressors, fails in its own way.


def _header(folder: Path) -> dict[str, Any]:
    with reading(path := folder / ".zarray", TypeError, ValueError, RecursionError):
        return dict(json.loads(read_text(path, _MAX_HEADER_BYTES)))


def _array(folder: Path) -> Any:
    """Opens an array of numbers, after checking that it is whole and safe to read."""
    import zarr  # It is slow to import, and few data sets need it.

    header = _header(folder)
    with reading(folder, _FAULTS):
        used = [
            codec["id"] for codec in [header["compressor"], *(header["filters"] or ())] if codec
        ]
        for codec in used:
            require(
                codec in _COMPRESSORS,
                f"{folder} is encoded with {codec}, which IWR does not run. Save it with blosc.",
            )
        kind = np.dtype(header["dtype"])
        require(kind.kind in "fiub" and header["shape"], f"{folder} does not hold rows of numbers.")
        require(
            math.prod(header["chunks"]) * kind.itemsize <= MAX_CHUNK_BYTES,
            f"{folder} has chunks of over {MAX_CHUNK_BYTES:,} bytes. Save it in smaller ones.",
        )
        array = zarr.open_array(str(folder), mode="r")
        missing = array.nchunks - len([*filter(Path.is_file, folder.rglob("[0-9]*"))])
    require(missing <= 0, f"{folder} lacks {missing:,} of its chunks; download it again")
    return array


def _is_camera(shape: list[int]) -> bool:
    return len(shape) == 4 and shape[3] == 3 and min(shape[1:3]) > 8


@dataclass(frozen=True)
class _Reader:
    state: tuple[Any, ...]  # These three hold zarr arrays.
    action: tuple[Any, ...]
    cameras: dict[str, Any]
    path: Path

    def rows(self, steps: range) -> Sample:
        require(len(steps) <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
        require(steps, "it has no steps")
        with reading(self.path, _FAULTS):
            states, actions = (
                np.hstack([a[steps.start : steps.stop].reshape(len(steps), -1) for a in side])
                for side in (self.state, self.action)
            )
        return states.astype(float), actions.astype(float)

    def frames(self, array: Any, steps: range) -> FrameReader:
        size = array.chunks[0]

        @functools.cache
        def scale() -> int:
            """Push-T's pixels are floats from 0 to 255, and some others' are from 0 to 1."""
            return 255 if array.dtype.kind == "f" and array[:size].max() <= 1 else 1

        @functools.lru_cache(maxsize=1)
        def chunk(number: int) -> np.ndarray:
            with reading(self.path, _FAULTS):
                frames = array[number * size : (number + 1) * size] * scale()
            return frames.round().clip(0, 255).astype(np.uint8)

        return lambda step: chunk(steps[step] // size)[steps[step] % size]


class ReplayBuffer(DataSets):
    """Reads a buffer, or a folder of them. They hold no instructions, so `match` looks at paths."""

    format = "zarr"
    depth = 2
    takes = (*COLUMN_OPTIONS, *POSE_OPTIONS, "rate")

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return "data" in names and (path / _ENDS).is_dir()

    def parts_in(self, path: Path) -> list[Part]:
        require(
            (path / _ENDS / ".zarray").is_file(),
            f"{path / _ENDS} has no file .zarray. Copy the hidden files too, or save the buffer in "
            "zarr's format 2, as Diffusion Policy does.",
        )
        name, episodes = self.name_of(path), _episodes(path)
        reader, space = _reader_of(path, episodes[-1].stop, self.options, name)
        sampled = episodes[:SAMPLED_EPISODES] if self.options.action_space == "widowx" else []
        samples = [reader.rows(steps) for steps in sampled if steps]
        plain = Convention(space, "unknown", _rate_hz(path, episodes, self.options, name))
        convention = infer_convention(plain, samples, self.options, False, name)
        files = sorted(path.glob("*/*/*"))
        stamp = digest([stamp_of(*files), self.options.flags(), repr(convention)])
        return [
            Part(f"{name}/{number}", stamp, (reader, steps, convention))
            for number, steps in enumerate(episodes)
        ]

    def episode(self, part: Part) -> Episode:
        reader, steps, convention = part.details
        cameras = {name: reader.frames(array, steps) for name, array in reader.cameras.items()}
        return convention.episode(part.name, "", reader.rows(steps), cameras)


def _episodes(path: Path) -> list[range]:
    array = _array(path / _ENDS)
    require(
        array.ndim == 1 and 1 <= array.shape[0] <= MAX_EPISODES and array.dtype.kind in "iu",
        f"{path / _ENDS} is not a list of 1 to {MAX_EPISODES:,} whole numbers.",
    )
    with reading(path / _ENDS, _FAULTS):
        ends = [0, *array[:].tolist()]
    require(ends == sorted(ends), f"{path / _ENDS} does not rise, so the episodes are unknown.")
    return list(map(range, ends, ends[1:]))


def _rate_hz(path: Path, episodes: list[range], options: ImportOptions, label: str) -> float:
    """A buffer states no rate, but a real robot's has the time of each step, in seconds."""
    if options.rate:
        return options.rate
    if (path / _TIMES / ".zarray").is_file():
        times, steps = _array(path / _TIMES), max(episodes[:SAMPLED_EPISODES], key=len)[:MAX_STEPS]
        if math.prod(times.shape[1:]) == 1:
            with reading(path / _TIMES, _FAULTS):
                gaps_s = np.diff(times[steps.start : steps.stop].astype(float).ravel())
            if len(gaps_s) and 1e-3 <= (gap_s := np.median(gaps_s)) < 1:
                # The clock's jitter must not tell buffers apart.
                return round(2 / float(gap_s)) / 2
    if "pusht" in f"{label} {path.resolve().name}".lower() and _has_push_ts_arrays(path):
        return _PUSH_T_HZ
    if not options.needs_rate:
        return math.nan
    raise AmbiguousData(
        f"{label} does not say how many steps it has in a second. Give that with --rate.",
        dataclasses.replace(options, rate=_PUSH_T_HZ),
    )


def _has_push_ts_arrays(path: Path) -> bool:
    """The simulator's state is the pusher's position and the block's pose."""
    return all(
        (folder := path / "data" / name).is_dir() and _header(folder)["shape"][1:] == [width]
        for name, width in (("state", 5), ("action", 2))
    )


def _reader_of(
    path: Path, steps: int, options: ImportOptions, label: str
) -> tuple[_Reader, ActionSpace]:
    folders = [folder for folder in visible(path / "data") if (folder / ".zarray").is_file()]
    with reading(path, _FAULTS):
        shapes = {folder.name: [*map(int, _header(folder)["shape"])] for folder in folders}
    images = [name for name, shape in shapes.items() if _is_camera(shape)]
    widths = {name: math.prod(shape[1:]) for name, shape in shapes.items() if name not in images}
    action = columns.checked(options.action or ("action",), widths, "action")
    others = {name: width for name, width in widths.items() if name not in action}
    if others and not options.state and "state" not in widths:
        request = f"{label} has no array named state. Choose --state"
        raise columns.choice_from(others, request, options, state=(*others,)[:1])
    state = columns.checked(options.state or ("state",), widths, "state")

    def opened(name: str) -> Any:
        array = _array(path / "data" / name)
        require(
            array.shape[0] == steps,
            f"{label} has {array.shape[0]:,} rows of {name}, but its episodes end at {steps:,}. "
            "Download it again.",
        )
        require(
            math.prod(array.shape[1:3]) <= MAX_PIXELS, f"{name} has over {MAX_PIXELS:,} pixels."
        )
        return array

    cameras = {our: opened(key) for our, key in columns.cameras_of(images, options, label).items()}
    reader = _Reader(tuple(map(opened, state)), tuple(map(opened, action)), cameras, path)
    return reader, columns.space_of(state, action, widths)
