"""Reads zip archives of millions of members, from disk or from a server.

`zipfile` holds the whole directory in memory, which for Bridge is gigabytes in every worker. This
streams the directory once, and each worker reads only its own range of it again.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from iwr_core.common.errors import IwrError, require
from iwr_core.data.formats.download_cache import CachedRange
from iwr_core.data.formats.remote import RemoteFile

MAX_MEMBER_BYTES = 200_000_000
MAX_FETCH_BYTES = 4_000_000_000  # The limit on members fetched together, once unpacked.

_END = struct.Struct("<4sHHHHIIH")
_END64 = struct.Struct("<4sQHHIIQQQQ")
_LOCATOR64 = struct.Struct("<4sIQI")
_LISTED = struct.Struct("<4s4xHH4xIIIHHH8xI")
_LOCAL = struct.Struct("<4s22xHH")
_FULL = 0xFFFFFFFF  # The real value is in the Zip64 field.
_GAP_BYTES = 64_000  # Reading over this much costs less than another request.
_RUN_BYTES = 32_000_000
_EXTRA_BYTES = 128  # Room for a local header's extra field, whose length the directory lacks.


@dataclass(frozen=True)
class LocalFile:
    path: Path
    size: int
    tag: str

    @classmethod
    def at(cls, path: Path) -> "LocalFile":
        stat = path.stat()
        return cls(path, stat.st_size, str(stat.st_mtime_ns))

    def __str__(self) -> str:
        return str(self.path)

    def open(self, start: int, end: int) -> BinaryIO:
        file = self.path.open("rb")
        file.seek(start)
        return file


class Member(NamedTuple):
    name: str
    listed_at: int  # where its entry in the directory starts
    listed_to: int
    offset: int
    packed_size: int
    size: int
    method: int
    encrypted: bool
    crc: int

    @property
    def likely_end(self) -> int:
        header_bytes = _LOCAL.size + len(self.name.encode(errors="surrogateescape")) + _EXTRA_BYTES
        return self.offset + header_bytes + self.packed_size


@dataclass(frozen=True)
class Archive:
    file: LocalFile | RemoteFile
    copy: CachedRange | None = None  # The cached directory of a remote archive.

    def _read(self, start: int, end: int) -> bytes:
        end = min(end, self.file.size)
        if start >= end:
            return b""
        with self.file.open(start, end) as file:
            return file.read(end - start)

    def _check(self, condition: object, fault: str) -> None:
        if not condition:
            raise IwrError(
                f"{self.file} is not a whole zip archive: {fault}. Download it again, or unpack it."
            )

    def directory(self) -> tuple[int, int]:
        """The offsets at which the central directory, the list of members, starts and ends."""
        if self.copy:
            return self.copy.start, self.copy.end
        first = max(0, self.file.size - _LOCATOR64.size - _END.size - 0xFFFF)
        tail = self._read(first, self.file.size)
        at = tail.rfind(b"PK\5\6", 0, max(0, len(tail) - _END.size + 4))
        self._check(at >= 0, "its end is missing")
        _, disk, _, _, _, size, start, _ = _END.unpack_from(tail, at)
        if at >= _LOCATOR64.size and tail.startswith(b"PK\6\7", at - _LOCATOR64.size):
            offset = _LOCATOR64.unpack_from(tail, at - _LOCATOR64.size)[2]
            record = self._read(offset, offset + _END64.size)
            self._check(
                len(record) == _END64.size and record[:4] == b"PK\6\6", "its end is damaged"
            )
            *_, disk, _, _, _, size, start = _END64.unpack(record)
        require(disk == 0, f"{self.file} is one piece of a split archive. Join them: zip -s 0")
        self._check(start + size <= first + at, "its directory lies outside it")
        return start, start + size

    def members(self, start: int, end: int) -> Iterator[Member]:
        """Yields the members that are listed in this byte range of the directory."""
        with (self.copy or self.file).open(start, end) as file:
            while start < end:
                fixed = file.read(_LISTED.size)
                whole = len(fixed) == _LISTED.size and fixed.startswith(b"PK\1\2")
                self._check(whole, "its directory is damaged")
                _, flags, method, crc, packed, size, n, m, k, offset = _LISTED.unpack(fixed)
                rest = file.read(n + m + k)
                if _FULL in (size, packed, offset):
                    size, packed, offset = self._widened(rest[n : n + m], size, packed, offset)
                name = rest[:n].decode(errors="surrogateescape")  # As Python reads a file's name.
                after = start + _LISTED.size + n + m + k
                yield Member(name, start, after, offset, packed, size, method, bool(flags & 1), crc)
                start = after

    def _widened(self, extra: bytes, *values: int) -> list[int]:
        while len(extra) >= 4 and not extra.startswith(b"\1\0"):
            extra = extra[4 + int.from_bytes(extra[2:4], "little") :]
        count = values.count(_FULL)
        self._check(len(extra) >= 4 + 8 * count, "its directory is damaged")
        wide = iter(struct.unpack_from(f"<{count}Q", extra, 4))
        return [next(wide) if value == _FULL else value for value in values]

    def fetch(self, members: Sequence[Member]) -> dict[str, bytes]:
        """Reads the members' compressed bytes, by name. Neighbouring members share one read."""
        for member in members:
            within = max(member.size, member.packed_size) <= MAX_MEMBER_BYTES
            require(within, f"{member.name} is over {MAX_MEMBER_BYTES:,} bytes")
        total = sum(max(member.size, member.packed_size) for member in members)
        require(total <= MAX_FETCH_BYTES, f"its files are over {MAX_FETCH_BYTES:,} bytes")
        packed = {}
        for run in _runs(members):
            start = run[0].offset
            data = self._read(start, max(member.likely_end for member in run))
            for member in run:
                at = member.offset - start
                whole = data.startswith(b"PK\3\4", at) and at + _LOCAL.size <= len(data)
                require(whole, f"{member.name} is damaged in the archive")
                at += _LOCAL.size + sum(_LOCAL.unpack_from(data, at)[1:])
                to = at + member.packed_size
                packed[member.name] = (
                    data[at:to] if to <= len(data) else self._read(start + at, start + to)
                )
        return packed


def _runs(members: Sequence[Member]) -> list[list[Member]]:
    runs: list[list[Member]] = []
    for member in sorted(members, key=lambda member: member.offset):
        near = runs and member.offset - runs[-1][-1].likely_end < _GAP_BYTES
        if not near or member.offset - runs[-1][0].offset > _RUN_BYTES:
            runs.append([])
        runs[-1].append(member)
    return runs


def unpack(member: Member, packed: bytes) -> bytes:
    """Decompresses and checks a member. It never grows beyond the size in the directory."""
    require(not member.encrypted, f"{member.name} is encrypted; unpack the archive first")
    require(member.method in (0, 8), f"{member.name} is not deflated; unpack the archive first")
    try:
        data = (
            zlib.decompressobj(-15).decompress(packed, member.size + 1) if member.method else packed
        )
    except zlib.error:
        data = None
    if data is None or len(data) != member.size or zlib.crc32(data) != member.crc:
        raise IwrError(f"{member.name} fails its checksum in the archive")
    return data
