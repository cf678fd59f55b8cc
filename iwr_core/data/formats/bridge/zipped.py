"""Reads Bridge raw from zip archives, on disk or on a server. It fetches only what it needs."""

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
from iwr_core.data.episode import Episode
from iwr_core.data.formats.bridge import episode as layout
from iwr_core.data.formats.bridge.zip_archive import Archive, LocalFile, Member, unpack
from iwr_core.data.formats.download_cache import CachedRange
from iwr_core.data.formats.remote import RemoteFile
from iwr_core.data.formats.templates import stays_inside
from iwr_core.data.source import FileSource, Part, is_hidden

_IN_EPISODE = re.compile(r"(|.*?/)(?:obs_dict\.pkl$|policy_out\.pkl$|lang\.txt$|images\d/)")
_NEAR_BYTES = 16_000  # Ranges of the directory that lie this close are read as one.


class _Location(NamedTuple):
    archive: Archive
    folder: str  # with its last slash
    listed: Sequence[int]  # Its byte ranges in the directory: start, end, start, end...
    config: Member | None


class _Zipped(layout.RawEpisodes):
    format = "bridge-zip"

    def episode(self, part: Part) -> Episode:
        return layout.read_episode(part.name, _Members(part.details))


class BridgeZip(_Zipped, FileSource):
    """Reads an archive, or a folder of archives."""

    suffixes = (".zip",)

    def list_parts(self) -> list[Part]:
        parts = []
        for path in self.found:
            prefix = "" if len(self.found) == 1 else f"{self.name_of(path)}/"
            parts += _parts_of(Archive(LocalFile.at(path)), path.name, prefix)
        return _not_empty(parts, str(self.path))


@dataclass(frozen=True)
class RemoteZip(_Zipped):
    file: RemoteFile

    parts_per_shard = 16

    def __reduce__(self) -> tuple[type, tuple[RemoteFile]]:
        return RemoteZip, (self.file,)  # A worker does not need the list of partitions.

    @property
    def label(self) -> str:
        return self.file.url.name

    def parts(self) -> list[Part]:
        return self._parts

    @functools.cached_property
    def _parts(self) -> list[Part]:
        copy = CachedRange.fetch(self.file, *Archive(self.file).directory())
        try:
            parts = _parts_of(Archive(self.file, copy), self.label, "")
        except IwrError:
            copy.path.unlink(missing_ok=True)  # The fault may be in the copy alone.
            raise
        return _not_empty(parts, str(self.file))


def _not_empty(parts: list[Part], where: str) -> list[Part]:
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
        parts.append(Part(prefix + name, stamp, _Location(archive, folder, listed[folder], config)))
    return parts


def _scan(archive: Archive, label: str) -> tuple[dict[str, list[int]], dict[str, Member]]:
    """Finds each episode's ranges in the directory, and each recording session's config."""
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
                if not name.endswith(layout.INSTRUCTION):  # A lang.txt alone is no episode.
                    episodes.add(inside[1])
                spans = listed.setdefault(inside[1], [])
                if spans and member.listed_at - spans[-1] < _NEAR_BYTES:
                    spans[-1] = member.listed_to
                else:
                    spans += member.listed_at, member.listed_to
        advance(end - start)
    return {at: listed[at] for at in episodes if not any(map(is_hidden, at.split("/")))}, configs


def _name_of(member: Member) -> str:
    return member.name.replace("\\", "/").removeprefix("./")


@functools.lru_cache(maxsize=4)  # Neighbouring episodes share one.
def _config(archive: Archive, member: Member) -> bytes:
    require(member.size <= layout.MAX_TEXT_BYTES, f"{member.name} is too large")
    return unpack(member, archive.fetch([member])[member.name])


class _Members(layout.Files):
    def __init__(self, location: _Location) -> None:
        self._location = location
        self.dated = layout.dated_above(PurePosixPath(location.folder))
        self._members = {
            name.removeprefix(location.folder): member
            for start, end in zip(location.listed[::2], location.listed[1::2], strict=True)
            for member in location.archive.members(start, end)
            if (name := _name_of(member)).startswith(location.folder)
        }
        self._packed: dict[str, bytes] = {}

    def has(self, name: str) -> bool:
        return name in self._members

    def read(self, name: str, max_bytes: int) -> bytes:
        require(name in self._members, f"{name} is not in the archive")
        member = self._members[name]
        require(member.size <= max_bytes, f"{name} is over {max_bytes:,} bytes")
        if member.name not in self._packed:
            self._packed |= self._location.archive.fetch(self._wanted_with(name))
        return unpack(member, self._packed[member.name])

    def _wanted_with(self, name: str) -> list[Member]:
        """The members to fetch along with `name`: its camera's frames, or all the small files."""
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
        location = self._location
        return _config(location.archive, location.config) if location.config else None
