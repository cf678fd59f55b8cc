"""Bridge raw in its zip archives, here or on a server. Only what is read is ever fetched."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import NamedTuple

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import natural
from iwr_core.common.progress import progress
from iwr_core.data.formats import bridge_episode as layout
from iwr_core.data.formats.templates import stays_inside
from iwr_core.data.formats.zip_archive import Archive, LocalFile, Member, unpack
from iwr_core.data.kept_bytes import KeptBytes
from iwr_core.data.remote import RemoteFile, Url
from iwr_core.data.source import FileSource, Part, is_litter

_IN_EPISODE = re.compile(r"(|.*?/)(?:obs_dict\.pkl$|policy_out\.pkl$|lang\.txt$|images\d/)")
_NEAR_BYTES = 16_000  # Stretches of the directory that lie this close are read as one.


class _Place(NamedTuple):
    archive: Archive
    folder: str  # with its last slash
    listed: Sequence[int]  # The starts and ends, in turn, of its stretches of the directory.
    config: Member | None


class BridgeZip(layout.RawEpisodes, FileSource):
    """An archive, or a folder of them."""

    format = "bridge-zip"
    suffixes = (".zip",)

    def list_parts(self) -> list[Part]:
        parts = []
        for path in self.found:
            prefix = "" if len(self.found) == 1 else f"{self.name_of(path)}/"
            parts += _parts_of(Archive(LocalFile.at(path)), path.name, prefix)
        return _some(parts, str(self.path))

    def files(self, part: Part) -> layout.Files:
        return _Members(part.place)


@dataclass(frozen=True)
class RemoteZip(layout.RawEpisodes):
    file: RemoteFile

    format = BridgeZip.format
    parts_per_shard = 16

    @classmethod
    def at(cls, url: Url) -> "RemoteZip":
        return cls(RemoteFile.at(url))

    def __reduce__(self) -> tuple[type, tuple[RemoteFile]]:
        return RemoteZip, (self.file,)  # without the list of all parts

    @property
    def label(self) -> str:
        return self.file.url.name

    def parts(self) -> list[Part]:
        return self._parts

    @functools.cached_property
    def _parts(self) -> list[Part]:
        copy = KeptBytes.fetch(self.file, *Archive(self.file).directory())
        try:
            parts = _parts_of(Archive(self.file, copy), self.label, "")
        except IwrError:
            copy.path.unlink(missing_ok=True)  # The fault may be in the copy alone.
            raise
        return _some(parts, str(self.file))

    def files(self, part: Part) -> layout.Files:
        return _Members(part.place)


def _some(parts: list[Part], where: str) -> list[Part]:
    require(parts, f"{where} holds no episodes of Bridge raw. Unpack an archive of another format.")
    return parts


def _parts_of(archive: Archive, label: str, prefix: str) -> list[Part]:
    listed, configs = _scan(archive, label)
    # As with a folder, the root's own name is no part of an episode's path.
    tops = {folder.partition("/")[0] for folder in listed}
    root = f"{tops.pop()}/" if len(tops) == 1 else ""
    stamp, parts = f"{archive.file.size}:{archive.file.tag}", []
    for folder in sorted(listed, key=lambda folder: [*map(natural, folder.split("/"))]):
        name = (folder.removeprefix(root) or folder or label).rstrip("/")
        config = configs.get(f"{layout.dated_above(PurePosixPath(folder))}/{layout.CONFIG}")
        parts.append(Part(prefix + name, stamp, _Place(archive, folder, listed[folder], config)))
    return parts


def _scan(archive: Archive, label: str) -> tuple[dict[str, list[int]], dict[str, Member]]:
    """Where each episode is listed, and the sessions' configs. No other member is remembered."""
    listed: dict[str, list[int]] = {}
    configs, episodes = {}, set()
    start, end = archive.directory()
    with progress(f"Listing {label}", end - start) as advance:
        for member in archive.members(start, end):
            name = _name_of(member)
            if not stays_inside(name):
                raise IwrError(
                    f"{archive.file} has a member outside itself: {name!r}. Do not use it."
                )
            if member.listed_to - start > 1_000_000:
                advance(member.listed_to - start)
                start = member.listed_to
            if name.endswith(f"/{layout.CONFIG}"):
                configs[name] = member
            elif inside := _IN_EPISODE.match(name):
                if not name.endswith(layout.INSTRUCTION):  # That alone makes no episode.
                    episodes.add(inside[1])
                spans = listed.setdefault(inside[1], [])
                if spans and member.listed_at - spans[-1] < _NEAR_BYTES:
                    spans[-1] = member.listed_to
                else:
                    spans += member.listed_at, member.listed_to
        advance(end - start)
    return {at: listed[at] for at in episodes if not any(map(is_litter, at.split("/")))}, configs


def _name_of(member: Member) -> str:
    return member.name.replace("\\", "/").removeprefix("./")


@functools.lru_cache(maxsize=4)  # Neighbouring episodes share one.
def _config(archive: Archive, member: Member) -> bytes:
    require(member.size <= layout.MAX_TEXT_BYTES, f"{member.name} is too large")
    return unpack(member, archive.fetch([member])[member.name])


class _Members(layout.Files):
    def __init__(self, place: _Place) -> None:
        self._place = place
        self.dated = layout.dated_above(PurePosixPath(place.folder))
        self._members = {
            name.removeprefix(place.folder): member
            for start, end in zip(place.listed[::2], place.listed[1::2], strict=True)
            for member in place.archive.members(start, end)
            if (name := _name_of(member)).startswith(place.folder)
        }
        self._packed: dict[str, bytes] = {}

    def has(self, name: str) -> bool:
        return name in self._members

    def read(self, name: str, max_bytes: int) -> bytes:
        require(name in self._members, f"{name} is not in the archive")
        member = self._members[name]
        require(member.size <= max_bytes, f"{name} is over {max_bytes:,} bytes")
        if member.name not in self._packed:
            self._packed |= self._place.archive.fetch(self._wanted_with(name))
        return unpack(member, self._packed[member.name])

    def _wanted_with(self, name: str) -> list[Member]:
        """All frames of a camera are fetched together, and so are the small files."""
        folder = name.rpartition("/")[0]
        if not folder:
            names = (*layout.FILES[:2], layout.INSTRUCTION)
            return [self._members[name] for name in names if name in self._members]
        return [self._members[f"{at}/{file}"] for at, file in self._frames() if at == folder]

    def _frames(self) -> list[tuple[str, str]]:
        split = (name.partition("/")[::2] for name in self._members)
        return [
            (at, n) for at, n in split if layout.IMAGES.fullmatch(at) and layout.FRAME.fullmatch(n)
        ]

    def frame_counts(self) -> dict[str, int]:
        return Counter(folder for folder, _ in self._frames())

    def config(self) -> bytes | None:
        return _config(self._place.archive, self._place.config) if self._place.config else None
