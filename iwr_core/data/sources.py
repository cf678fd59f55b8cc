"""Opening a path in whatever format it holds."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import Episode
from iwr_core.data.formats.bridge_raw import BridgeRaw
from iwr_core.data.formats.bridge_rlds import BridgeRlds
from iwr_core.data.formats.recording import Recordings
from iwr_core.data.source import FileSource, Skipped, Source, search
from iwr_core.data.store import Stores

FORMATS: tuple[type[FileSource], ...] = (Stores, BridgeRaw, BridgeRlds, Recordings)
DUPLICATE = "it is a second copy of an episode that was already read"

logger = logging.getLogger(__name__)


def open_source(path: Path, keep_idle: bool = False) -> FileSource:
    path = path.expanduser()
    require(path.exists(), f"{path} does not exist. Check the path.")

    def claimant(at: Path, names: list[str]) -> type[FileSource] | None:
        return next((reader for reader in FORMATS if reader.claims(at, names)), None)

    found = {reader: at for at, reader in search(path, claimant) if reader}
    if len(found) > 1:
        kinds = " and ".join(f"{reader.format} ({at})" for reader, at in found.items())
        raise IwrError(f"{path} holds several formats: {kinds}. Name a folder that holds one.")
    if Recordings in found:
        return Recordings(path, keep_idle)
    if found:
        return next(iter(found))(path)
    parent = path.resolve().parent
    if claimant(parent, [entry.name for entry in parent.iterdir()]):
        raise IwrError(f"{path} is only a part of a data set. Name the folder above it: {parent}")
    formats = ", ".join(reader.format for reader in FORMATS)
    raise IwrError(f"{path} holds no episodes in a format that IWR reads ({formats}).")


def read_all(source: Source, match: str | None = None) -> Iterator[Episode | Skipped]:
    names = set()
    for part in source.parts():
        for result in source.read(part, match):
            if isinstance(result, Episode) and result.name in names:
                yield Skipped(result.name, DUPLICATE)
                continue
            if isinstance(result, Episode):
                names.add(result.name)
            yield result


def warn_of_skipped(skipped: Sequence[Skipped], whole_list: str, most: int = 10) -> None:
    """Names the first few, and counts copies, which are harmless, in one line."""
    if copies := Counter(item.reason for item in skipped)[DUPLICATE]:
        logger.info(f"Left out {copies} second copies of episodes that were already read.")
    faulty = [item for item in skipped if item.reason != DUPLICATE]
    for name, reason in faulty[:most]:
        logger.warning(f"skipped {name}: {reason}")
    if len(faulty) > most:
        logger.warning(f"skipped {len(faulty) - most} more. All are listed {whole_list}.")


def warn_of_matching(source: Source, match: str | None) -> None:
    if match and not source.keeps_paths():
        logger.warning(
            f"{source.label} keeps no folder paths, so {match!r} is matched against instructions. "
            "The paper matches paths, and gets other episodes."
        )


class Dataset:
    """Episodes that are read as they are asked for. It can be gone through more than once."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __iter__(self) -> Iterator[Episode]:
        for result in read_all(self._source):
            if isinstance(result, Episode):
                yield result
            elif result.reason != DUPLICATE:
                logger.warning(f"skipped {result.name}: {result.reason}")


def open_dataset(path: str | os.PathLike[str]) -> Dataset:
    """The episodes of any source or store.

    Each has `instruction`, `states` (steps, 7), `actions` (steps, 7: the training labels) and
    `image(t)` (uint8 RGB from the main camera). A bad episode is logged and passed over.
    """
    source = open_source(Path(path))
    source.parts()  # A source that cannot be read at all fails here, not in the caller's loop.
    return Dataset(source)
