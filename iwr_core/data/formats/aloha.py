"""Reads ALOHA's HDF5 files, which hold an episode each."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, visible
from iwr_core.data import pixels
from iwr_core.data.action_space import UNKNOWN, ActionSpace
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.formats import columns, hdf5
from iwr_core.data.formats.convention import Convention, Sample, infer_convention
from iwr_core.data.import_options import COLUMN_OPTIONS, POSE_OPTIONS
from iwr_core.data.source import DataSets, Part, stamp_of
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


class Aloha(DataSets):
    """Reads a file, or a folder of them. An episode's instruction is its folder's name."""

    format = "aloha"
    suffixes = (".hdf5", ".h5")
    takes = (*COLUMN_OPTIONS, *POSE_OPTIONS, "rate", "jpeg_colours")

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """A damaged file is taken to be of the same kind as those beside it."""
        if not super().claims(path, names):
            return False
        if (own := _is_aloha(path)) is not None:
            return own
        return any(map(_is_aloha, visible(path.parent, f"*{path.suffix}")))

    def list_parts(self) -> list[Part]:
        parts = super().list_parts()
        swaps = any(isinstance(p.details, _Reader) and p.details.swapped for p in parts)
        if swaps and not self.options.jpeg_colours:
            logger.info(
                f"Swapping red and blue in the JPEG frames of {self.label}, to undo the swap that "
                "ALOHA's recorder makes. If another program saved them in their true colours, "
                "import them with --jpeg-colours true."
            )
        return parts

    def parts_in(self, path: Path) -> list[Part]:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            reader = self._reader_of(file, self.name_of(path))
        return [Part(self.name_of(path), digest([stamp_of(path), repr(reader)]), reader)]

    def _reader_of(self, file: Any, label: str) -> "_Reader":
        paths = {name: name for name in hdf5.names_in(file)}
        paths |= {n: f"observations/{n}" for n in hdf5.names_in(hdf5.child(file, "observations"))}
        nodes = {name: hdf5.child(file, path) for name, path in paths.items()}
        widths = {name: math.prod(n.shape[1:]) for name, n in nodes.items() if hdf5.is_table(n)}
        state = columns.checked(self.options.state or ("qpos",), widths, "state")
        usual = ("action", "base_action") if "base_action" in widths else ("action",)
        action = columns.checked(self.options.action or usual, widths, "action")
        frames = {
            n: hdf5.child(file, f"{_IMAGES}/{n}") for n in hdf5.names_in(hdf5.child(file, _IMAGES))
        }
        images = [name for name, node in frames.items() if _is_rgb(node) or hdf5.holds_files(node)]
        images = columns.without_depth(images, self.options.cameras)
        # Frames of another shape are named as faulty, and are not taken for a missing camera.
        images = images or [name for name in frames if "depth" not in name]
        cameras = columns.cameras_of(images, self.options, label)
        has_files = any(hdf5.holds_files(frames[key]) for key in cameras.values())
        state_names, action_names = (columns.names_in(side, widths) for side in (state, action))
        space = ActionSpace(UNKNOWN, state_names, action_names)
        reader = _Reader(
            tuple((paths[name], widths[name]) for name in state),
            tuple((paths[name], widths[name]) for name in action),
            cameras,
            Convention(space, "aloha", self.options.rate or _RATE_HZ),
            has_files and self.options.jpeg_colours != "true",
        )
        samples = [reader.rows(file)] if self.options.action_space == "widowx" else []
        convention = infer_convention(reader.convention, samples, self.options, False, label)
        return dataclasses.replace(reader, convention=convention)

    def episode(self, part: Part) -> Episode:
        reader: _Reader = part.details
        return reader.episode(part.name, self.path_of(part.name))


@dataclass(frozen=True)
class _Reader:
    state: tuple[tuple[str, int], ...]  # paths in the file, with their widths
    action: tuple[tuple[str, int], ...]
    cameras: dict[str, str]
    convention: Convention
    swapped: bool  # The recorder gives RGB to OpenCV's encoder, which takes it for BGR.

    def rows(self, file: Any) -> Sample:
        return hdf5.joined(file, self.state), hdf5.joined(file, self.action)

    def episode(self, name: str, path: Path) -> Episode:
        with hdf5.reading(path):
            rows = self.rows(file := hdf5.open_file(path))
            cameras: dict[str, FrameReader] = {}
            for camera, key in self.cameras.items():
                frames = hdf5.child(file, f"{_IMAGES}/{key}")
                if (_is_rgb(frames) or hdf5.holds_files(frames)) and len(frames) == len(rows[0]):
                    frames = hdf5.checked(frames, f"{_IMAGES}/{key}")
                    cameras[camera] = functools.partial(_frame, path, frames, self.swapped)
                else:
                    require(camera != MAIN, f"{key} lacks a frame for each step")
        instruction = PurePosixPath(name).parent.name.replace("_", " ")
        return self.convention.episode(name, instruction, rows, cameras)


def _is_rgb(node: Any) -> bool:
    return hdf5.is_table(node) and node.shape[3:] == (3,) and node.dtype == np.uint8


def _frame(path: Path, frames: Any, swapped: bool, step: int) -> np.ndarray:
    require(
        math.prod(frames.shape[1:3]) * frames.dtype.itemsize <= pixels.MAX_PIXELS,
        f"a frame has over {pixels.MAX_PIXELS:,} pixels",
    )
    with hdf5.reading(path):
        frame: np.ndarray = frames[step]
    if frames.ndim == 4:
        return frame
    return np.ascontiguousarray(pixels.decode(bytes(frame))[..., :: -1 if swapped else 1])
