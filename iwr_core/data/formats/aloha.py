"""Reads ALOHA's HDF5 files, which hold an episode each."""

import dataclasses
import math
from pathlib import Path, PurePosixPath
from typing import Any

from iwr_core.common.errors import IwrError, logger
from iwr_core.common.files import digest, visible
from iwr_core.data.episode import Episode
from iwr_core.data.formats import columns, hdf5
from iwr_core.data.formats.convention import Convention, infer_convention
from iwr_core.data.formats.hdf5_episode import Layout, is_rgb
from iwr_core.data.import_options import COLUMN_OPTIONS, POSE_OPTIONS
from iwr_core.data.source import DataSets, Part, stamp_of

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
        swaps = any(isinstance(p.details, Layout) and p.details.swapped for p in parts)
        if swaps and not self.options.jpeg_colours:
            logger.info(
                f"Swapping red and blue in the JPEG frames of {self.label}, to undo the swap that "
                "ALOHA's recorder makes. If another program saved them in their true colours, "
                "import them with --jpeg-colours true."
            )
        return parts

    def parts_in(self, path: Path) -> list[Part]:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            layout = self._layout_of(file, self.name_of(path))
        return [Part(self.name_of(path), digest([stamp_of(path), repr(layout)]), layout)]

    def _layout_of(self, file: Any, label: str) -> Layout:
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
        images = [name for name, node in frames.items() if is_rgb(node) or hdf5.holds_files(node)]
        images = columns.without_depth(images, self.options.cameras)
        # Frames of another shape are named as faulty, and are not taken for a missing camera.
        images = images or [name for name in frames if "depth" not in name]
        cameras = columns.cameras_of(images, self.options, label)
        has_files = any(hdf5.holds_files(frames[key]) for key in cameras.values())
        space = columns.space_of(state, action, widths)
        layout = Layout(
            state=tuple((paths[name], widths[name]) for name in state),
            action=tuple((paths[name], widths[name]) for name in action),
            cameras={name: f"{_IMAGES}/{key}" for name, key in cameras.items()},
            convention=Convention(space, "aloha", self.options.rate or _RATE_HZ),
            # The recorder gives RGB to OpenCV's encoder, which takes it for BGR.
            swapped=has_files and self.options.jpeg_colours != "true",
        )
        samples = [layout.rows(file)] if self.options.action_space == "widowx" else []
        convention = infer_convention(layout.convention, samples, self.options, False, label)
        return dataclasses.replace(layout, convention=convention)

    def episode(self, part: Part) -> Episode:
        layout: Layout = part.details
        instruction = PurePosixPath(part.name).parent.name.replace("_", " ")
        return layout.episode(part.name, instruction, self.path_of(part.name))
