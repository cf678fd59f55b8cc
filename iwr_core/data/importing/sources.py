"""Detects the format of a path or URL, and opens it as a source."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, flag_of, logger, require
from iwr_core.data.episode import Episode
from iwr_core.data.formats.aloha import Aloha
from iwr_core.data.formats.bridge.raw import BridgeRaw
from iwr_core.data.formats.bridge.rlds import BridgeRlds, RemoteRlds
from iwr_core.data.formats.bridge.zipped import BridgeZip, RemoteZip
from iwr_core.data.formats.lerobot.reader import LeRobot
from iwr_core.data.formats.recording import Recordings
from iwr_core.data.formats.remote import RemoteFile, Url
from iwr_core.data.formats.replay_buffer import ReplayBuffer
from iwr_core.data.formats.robomimic import Robomimic
from iwr_core.data.formats.rosbag.reader import RosBags
from iwr_core.data.import_options import ImportOptions
from iwr_core.data.importing.edited import EDITS, edited
from iwr_core.data.source import DUPLICATE, FileSource, Skipped, Source, search
from iwr_core.data.store.store import Stores

FORMATS: tuple[type[FileSource], ...] = (
    Stores,
    BridgeRaw,
    BridgeZip,
    BridgeRlds,
    LeRobot,
    Aloha,
    Robomimic,
    ReplayBuffer,
    Recordings,
    RosBags,
)


def open_sources(places: Sequence[Path | str], options: ImportOptions) -> list[Source]:
    """Opens each place. An option is refused unless it applies to some source."""
    sources = [open_source(place, options) for place in places]
    taken = {name for source in sources for name in source.takes}
    if options.action_space == "widowx" and BridgeRlds in map(type, sources):
        taken.add("action_space")  # It vouches for the robot.
    # A WidowX's poses are scaled by their reader, before it computes the labels from them.
    is_scaled = options.action_space == "widowx" and "rotation" in taken
    edits = [
        name for name in options.given() if name in EDITS and not (name == "scale" and is_scaled)
    ]
    for name in options.given():
        if name not in taken and name not in EDITS:
            *most, last = (reader.format for reader in FORMATS if name in reader.takes)
            formats = f"{', '.join(most)} and {last}" if most else last
            raise IwrError(
                f"{flag_of(name)} is for {formats} data, and {sources[0].label} is "
                f"{sources[0].format}. Leave it out."
            )
    return edited(sources, options) if edits else sources


def open_source(place: Path | str, options: ImportOptions | None = None) -> Source:
    """Opens a path. A string may also be the URL of a Bridge release."""
    if isinstance(place, str) and re.match(r"\w+://", place):
        url = Url.parse(place)
        is_zip = url.name.lower().endswith(".zip")
        return RemoteZip(RemoteFile.at(url)) if is_zip else RemoteRlds.at(url)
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
        raise _no_data_error(path)
    reader, paths = found.popitem()
    return reader(path, tuple(paths), options or ImportOptions())


def _found_in(path: Path) -> dict[type[FileSource], list[Path]]:
    found: dict[type[FileSource], list[Path]] = {}
    for at, reader in search(path, FORMATS):
        found.setdefault(reader, []).append(at)
    loose = [reader for reader in found if reader.suffixes and found[reader][0].is_file()]
    if len(loose) < len(found):  # An archive often lies beside its content.
        for reader in loose:
            first, *more = found.pop(reader)
            others = f" and {len(more):,} more like it" if more else ""
            logger.info(f"Ignoring {first}{others}. To read such a file, name it.")
    return found


def _no_data_error(path: Path) -> IwrError:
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
                result = Skipped(result.name, DUPLICATE)
            elif isinstance(result, Episode):
                names.add(result.name)
            yield result


class Dataset:
    """A source's episodes, read lazily. It can be iterated more than once."""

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
    `image(t)` (uint8 RGB from the main camera). A faulty episode is logged and skipped.
    """
    source = open_source(os.fspath(path), ImportOptions(needs_rate=False))
    source.parts()  # A source that cannot be read at all fails here, not in the caller's loop.
    return Dataset(source)
