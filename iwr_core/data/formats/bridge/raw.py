"""Reads Bridge's raw format: a folder of pickles and JPEG files for each episode."""

import os
from pathlib import Path

from iwr_core.common.files import read_bytes
from iwr_core.data.episode import Episode
from iwr_core.data.formats.bridge import episode as layout
from iwr_core.data.source import FileSource, Part, stamp_of


class BridgeRaw(layout.RawEpisodes, FileSource):
    """Reads a whole release, any folder in it, or one episode."""

    format = "bridge-raw"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        # An episode that lacks files is claimed too, so that it is named as skipped.
        return any(name in names for name in layout.FILES) or (
            bool(layout.TRAJ.fullmatch(path.name)) and path.is_dir()
        )

    def list_parts(self) -> list[Part]:
        names = (*layout.FILES, layout.INSTRUCTION)
        return [
            Part(self.name_of(folder), stamp_of(*(folder / name for name in names)))
            for folder in self.found
        ]

    def episode(self, part: Part) -> Episode:
        return layout.read_episode(part.name, _Folder(self.path_of(part.name)))


class _Folder(layout.Files):
    def __init__(self, path: Path) -> None:
        self._path = path
        self.dated = layout.dated_above(path.resolve())

    def has(self, name: str) -> bool:
        return (self._path / name).is_file()

    def read(self, name: str, max_bytes: int) -> bytes:
        return read_bytes(self._path / name, max_bytes)

    def frame_counts(self) -> dict[str, int]:
        return {
            folder.name: sum(bool(layout.FRAME.fullmatch(e.name)) for e in os.scandir(folder))
            for folder in self._path.iterdir()
            if layout.IMAGES.fullmatch(folder.name) and folder.is_dir()
        }

    def config(self) -> bytes | None:
        if self.dated and (path := Path(self.dated, layout.CONFIG)).is_file():
            return read_bytes(path, layout.MAX_TEXT_BYTES)
        return None
