"""Reads IWR's own recordings, which have an MCAP bag of ROS messages for each episode."""

from pathlib import Path

from iwr_core.common.errors import IwrError
from iwr_core.common.recorded import metadata_of
from iwr_core.data.episode import Episode
from iwr_core.data.recording.bag import Bag
from iwr_core.data.recording.recorder import discard_flag, kept_episodes
from iwr_core.data.source import FileSource, Part, SingleEpisodes, stamp_of

# Increase this when `Bag.sample` changes which steps it keeps, so that cached stores are rebuilt.
_SAMPLING_REVISION = 2


def _is_ours(path: Path) -> bool | None:
    """None if the file is too damaged to tell."""
    try:
        return metadata_of(path) is not None
    except Exception:  # A damaged bag can raise anything.
        return None


class Recordings(SingleEpisodes, FileSource):
    """Reads a task's folder of demos, a folder of such folders, or one bag."""

    format = "iwr-recording"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """A damaged bag is taken to be of the same kind as those beside it."""
        if path.suffix == ".mcap" and path.is_file():
            if (own := _is_ours(path)) is not None:
                return own
            return cls.claims(path.parent, [beside.name for beside in path.parent.iterdir()])
        known = set()
        for name in (name for name in names if name.endswith(".mcap")):
            if own := _is_ours(path / name):
                return True
            known.add(own)
        return known == {None} and "metadata.yaml" not in names

    def list_parts(self) -> list[Part]:
        if self.path.is_file() and (flag := discard_flag(self.path)).exists():
            raise IwrError(f"{self.path} was discarded. To restore it, delete {flag.name}.")
        files = [f for p in self.found for f in ([p] if p.is_file() else kept_episodes(p))]
        sampling = f"{self.options.keep_idle},{_SAMPLING_REVISION}"
        return [Part(self.name_of(file), f"{stamp_of(file)},{sampling}") for file in files]

    def has_path(self, part: Part) -> bool:
        return False

    def episode(self, part: Part) -> Episode:
        return Bag(self.path_of(part.name)).episode(part.name, self.options.keep_idle)
