"""Caches a byte range of a remote file on disk, so that a slow server sends it only once."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from iwr_core.common.errors import logger
from iwr_core.common.files import digest, locked, visible
from iwr_core.common.progress import progress
from iwr_core.data.formats.remote import Download, RemoteFile, Version

_FORMAT_VERSION = 1
_BLOCK = 1 << 20


@dataclass(frozen=True)
class CachedRange:
    """Bytes start..end of `file`, cached in `path`, which the user may delete at any time."""

    file: RemoteFile
    start: int
    end: int
    path: Path

    @classmethod
    def fetch(cls, file: RemoteFile, start: int, end: int) -> "CachedRange":
        """Downloads the range, resuming at the byte where an earlier command stopped."""
        cache = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = cache / "iwr/downloads" / digest(str(file))
        path = folder / digest([_FORMAT_VERSION, file.size, file.tag, start, end])
        with locked(folder, wait=True), path.open("ab") as copy:
            for outdated in set(visible(folder)) - {path}:
                outdated.unlink()
            if (done := copy.tell()) < end - start:
                logger.info(f"Keeping {(end - start) / 1e6:,.1f} MB of {file.url.name} in {folder}")
                with (
                    Download(file.url, start + done, end, Version(file.size, file.tag)) as rest,
                    progress(f"Fetching from {file.url.name}", end - start, done=done) as advance,
                ):
                    while block := rest.read(_BLOCK):
                        advance(copy.write(block))
        return cls(file, start, end, path)

    def open(self, start: int, end: int) -> BinaryIO:
        """Opens a part of the range: from the cache if it is there, or else from the server."""
        with contextlib.suppress(FileNotFoundError):
            if self.path.stat().st_size >= end - self.start:
                copy = self.path.open("rb")
                copy.seek(start - self.start)
                return copy
        return self.file.open(start, end)
