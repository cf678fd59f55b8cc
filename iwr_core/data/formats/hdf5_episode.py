"""Reads an episode from a group of an HDF5 file, as robomimic, LIBERO and ALOHA all hold one."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.formats import hdf5
from iwr_core.data.formats.convention import Convention, Sample
from iwr_core.robot.observation import MAIN


def is_rgb(node: Any) -> bool:
    return hdf5.is_table(node) and node.shape[3:] == (3,) and node.dtype == np.uint8


@dataclass(frozen=True, kw_only=True)
class Layout:
    state: tuple[tuple[str, int], ...]  # Paths in the group, with their widths.
    action: tuple[tuple[str, int], ...]
    cameras: Mapping[str, str]  # Their paths in the group, by our names.
    convention: Convention
    upside_down: bool = False
    swapped: bool = False  # Encoded frames have red and blue swapped.

    def rows(self, group: Any) -> Sample:
        return hdf5.joined(group, self.state), hdf5.joined(group, self.action)

    def episode(self, name: str, instruction: str, path: Path, key: str = "") -> Episode:
        """`key` is the group's path in the file. The default is the whole file."""
        with hdf5.reading(path):
            file = hdf5.open_file(path)
            rows = self.rows(group := hdf5.child(file, key) if key else file)
            cameras: dict[str, FrameReader] = {}
            for camera, at in self.cameras.items():
                frames = hdf5.child(group, at)
                if (is_rgb(frames) or hdf5.holds_files(frames)) and len(frames) == len(rows[1]):
                    cameras[camera] = functools.partial(self._frame, path, hdf5.checked(frames, at))
                else:
                    require(camera != MAIN, f"{at} lacks a frame for each step")
        return self.convention.episode(name, instruction, rows, cameras)

    def _frame(self, path: Path, frames: Any, step: int) -> np.ndarray:
        require(
            math.prod(frames.shape[1:3]) * frames.dtype.itemsize <= pixels.MAX_PIXELS,
            f"a frame has over {pixels.MAX_PIXELS:,} pixels",
        )
        with hdf5.reading(path):
            frame: np.ndarray = frames[step]
        if frames.ndim != 4:
            frame = pixels.decode(bytes(frame))[..., :: -1 if self.swapped else 1]
        return np.ascontiguousarray(frame[:: -1 if self.upside_down else 1])
