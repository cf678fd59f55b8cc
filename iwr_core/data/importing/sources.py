"""Opening a path in whatever format it holds."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import Episode
from iwr_core.data.formats.bridge_raw import BridgeRaw
from iwr_core.data.formats.bridge_rlds import BridgeRlds, RemoteRlds
from iwr_core.data.formats.bridge_zip import BridgeZip, RemoteZip
from iwr_core.data.formats.lerobot import LeRobot
from iwr_core.data.formats.recording import Recordings
from iwr_core.data.formats.robomimic import Robomimic
from iwr_core.data.hints import Hints
from iwr_core.data.notices import DUPLICATE
from iwr_core.data.remote import Url
from iwr_core.data.source import FileSource, Skipped, Source, search
from iwr_core.data.store import Stores

FORMATS: tuple[type[FileSource], ...] = (
    Stores,
    BridgeRaw,
    BridgeZip,
    BridgeRlds,
    LeRobot,
    Robomimic,
    Recordings,
)

logger = logging.getLogger(__name__)


def open_sources(places: Sequence[Path | str], hints: Hints) -> list[Source]:
    """Hints go to the sources that have a use for them, of which there must be one."""
    sources = [open_source(place, hints) for place in places]
    if hints.flags() and not any(isinstance(s, FileSource) and s.has_columns for s in sources):
        formats = " and ".join(reader.format for reader in FORMATS if reader.has_columns)
        raise IwrError(
            f"{hints.flags()[0]} is for {formats} data, and {sources[0].label} is "
            f"{sources[0].format}, whose columns are fixed. Leave it out."
        )
    return sources


def open_source(place: Path | str, hints: Hints | None = None) -> Source:
    """A path, or as a string the URL of a Bridge release."""
    if isinstance(place, str) and re.match(r"\w+://", place):
        url = Url.parse(place)
        return RemoteZip.at(url) if url.name.lower().endswith(".zip") else RemoteRlds.at(url)
    path = Path(os.path.expanduser(place))  # noqa: PTH111, as Path's raises for an unknown ~user
    if address := re.fullmatch(r"(https?):/(.*)", str(path)):  # Path has folded the two slashes.
        raise IwrError(
            "Only `iwr import` takes a URL. Run this, and then name that store: "
            f"iwr import {address[1]}://{address[2]} --match WORD --out priors/NAME"
        )
    require(path.exists(), f"{path} does not exist. Check the path.")
    found = _found_in(path)
    if len(found) > 1:
        kinds = " and ".join(f"{reader.format} ({at[0]})" for reader, at in found.items())
        raise IwrError(f"{path} holds several formats: {kinds}. Name a folder that holds one.")
    if not found:
        raise _nothing_at(path)
    reader, paths = found.popitem()
    return reader(path, tuple(paths), hints or Hints())


def _claimant(path: Path, names: list[str]) -> type[FileSource] | None:
    return next((reader for reader in FORMATS if reader.claims(path, names)), None)


def _found_in(path: Path) -> dict[type[FileSource], list[Path]]:
    found: dict[type[FileSource], list[Path]] = {}
    suffixes = tuple(suffix for reader in FORMATS for suffix in reader.suffixes)
    for at, claimant in search(path, _claimant, suffixes):
        if claimant:
            found.setdefault(claimant, []).append(at)
    if not all(reader.suffixes for reader in found):  # An archive often lies beside its content.
        for reader in [reader for reader in found if reader.suffixes]:
            first, *more = found.pop(reader)
            others = f" and {len(more):,} more like it" if more else ""
            logger.info(f"Passing over {first}{others}. To read such a file, name it.")
    return found


def _nothing_at(path: Path) -> IwrError:
    for depth, parent in enumerate(path.resolve().parents, start=1):
        readers = [reader for reader in FORMATS if reader.depth >= depth]
        names = [entry.name for entry in parent.glob("*")] if readers else []
        if any(reader.claims(parent, names) for reader in readers):
            return IwrError(
                f"{path} is only a part of a data set. Name the folder above it: {parent}"
            )
    formats = ", ".join(reader.format for reader in FORMATS)
    return IwrError(f"{path} holds no episodes in a format that IWR reads ({formats}).")


def read_all(source: Source, match: str | None = None) -> Iterator[Episode | Skipped]:
    names = set()
    for part in source.parts():
        for result in source.read(part, match) if source.may_match(part, match) else ():
            if isinstance(result, Episode) and result.name in names:
                yield Skipped(result.name, DUPLICATE)
                continue
            if isinstance(result, Episode):
                names.add(result.name)
            yield result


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

    Each has `instruction`, `states` (steps, s), `actions` (steps, a: the training labels) and
    `image(t)` (uint8 RGB from the main camera). A bad episode is logged and passed over.
    """
    source = open_source(os.fspath(path))
    source.parts()  # A source that cannot be read at all fails here, not in the caller's loop.
    return Dataset(source)
