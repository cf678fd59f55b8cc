"""Reads ALOHA's HDF5 files, which hold an episode each."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, visible
from iwr_core.data import pixels
from iwr_core.data.action_space import UNKNOWN, ActionSpace
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.formats import columns, hdf5
from iwr_core.data.formats.convention import Convention, Sample, infer_convention
from iwr_core.data.import_options import COLUMN_OPTIONS
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.observation import MAIN

_RATE_HZ = 50.0  # The files state no rate, and this is the recorder's.
_JOINTS, _IMAGES = "observations/qpos", "observations/images"


def _is_aloha(path: Path) -> bool | None:
    """None if the file cannot be opened."""
    try:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            return hdf5.child(file, _JOINTS) is not None
    except IwrError:
        return None


class Aloha(FileSource):
    """Reads a file, or a folder of them. An episode's instruction is its folder's name."""

    format = "aloha"
    suffixes = (".hdf5", ".h5")
    takes = COLUMN_OPTIONS

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """A damaged file is taken to be of the same kind as those beside it."""
        if not super().claims(path, names):
            return False
        if (own := _is_aloha(path)) is not None:
            return own
        return any(map(_is_aloha, visible(path.parent, f"*{path.suffix}")))

    def list_parts(self) -> list[Part]:
        return self.parts_of_each(self._parts_in)

    def _parts_in(self, path: Path) -> list[Part]:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            reader = self._reader_of(file, self.name_of(path))
        return [Part(self.name_of(path), digest([stamp_of(path), repr(reader)]), reader)]

    def _reader_of(self, file: Any, label: str) -> "_Reader":
        paths = {name: name for name in hdf5.names_in(file)}
        paths |= {n: f"observations/{n}" for n in hdf5.names_in(hdf5.child(file, "observations"))}
        nodes = {name: hdf5.child(file, path) for name, path in paths.items()}
        widths = {name: math.prod(n.shape[1:]) for name, n in nodes.items() if hdf5.is_table(n)}
        state = columns.checked(self.options.state or ("qpos",), widths, "state")
        action = columns.checked(self.options.action or ("action",), widths, "action")
        images = [name for name in hdf5.names_in(hdf5.child(file, _IMAGES)) if "depth" not in name]
        state_names, action_names = (columns.names_in(side, widths) for side in (state, action))
        space = ActionSpace(UNKNOWN, state_names, action_names)
        reader = _Reader(
            tuple((paths[name], widths[name]) for name in state),
            tuple((paths[name], widths[name]) for name in action),
            columns.cameras_of(images, self.options, label),
            Convention(space, "aloha", _RATE_HZ),
        )
        samples = [reader.rows(file)] if self.options.action_space == "widowx" else []
        convention = infer_convention(reader.convention, samples, self.options, False, label)
        return dataclasses.replace(reader, convention=convention)

    def keeps_paths(self) -> bool:
        return True

    def may_match(self, part: Part, match: str | None) -> bool:
        return matches(match, part.name)

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        if isinstance(reader := part.details, _Reader):
            yield or_skipped(part.name, reader.episode, part.name, self.path_of(part.name))
        else:
            yield part.details


@dataclass(frozen=True)
class _Reader:
    state: tuple[tuple[str, int], ...]  # paths in the file, with their widths
    action: tuple[tuple[str, int], ...]
    cameras: dict[str, str]
    convention: Convention

    def rows(self, file: Any) -> Sample:
        return hdf5.joined(file, self.state), hdf5.joined(file, self.action)

    def episode(self, name: str, path: Path) -> Episode:
        with hdf5.reading(path):
            rows = self.rows(file := hdf5.open_file(path))
            cameras: dict[str, FrameReader] = {}
            for camera, key in self.cameras.items():
                frames = hdf5.table(file, f"{_IMAGES}/{key}")
                is_rgb_or_jpeg = frames.shape[3:] == (3,) or frames.ndim == 2
                if is_rgb_or_jpeg and frames.dtype == np.uint8 and len(frames) == len(rows[0]):
                    cameras[camera] = functools.partial(_frame, path, frames)
                else:
                    require(camera != MAIN, f"{key} lacks a frame for each step")
        instruction = PurePosixPath(name).parent.name.replace("_", " ")
        return self.convention.episode(name, instruction, rows, cameras)


def _frame(path: Path, frames: Any, step: int) -> np.ndarray:
    require(
        math.prod(frames.shape[1:3]) <= pixels.MAX_PIXELS,
        f"a frame has over {pixels.MAX_PIXELS:,} pixels",
    )
    with hdf5.reading(path):
        frame: np.ndarray = frames[step]
    if frame.ndim == 3:
        return frame
    # The recorder gives RGB to OpenCV's encoder, which takes it for BGR. Zeros pad the file.
    return np.ascontiguousarray(pixels.decode(frame.tobytes())[..., ::-1])
