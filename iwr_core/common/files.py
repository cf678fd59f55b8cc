"""Files that a crash cannot leave half written, and that carry their format's version."""

import contextlib
import fcntl
import hashlib
import json
import os
import re
import shutil
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require


def sync(path: Path) -> None:
    """Waits until a file's bytes, or a folder's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a hidden path to write. On success, that file takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yields a hidden folder to fill. On success it becomes `path`, which must be new or empty."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.unfinished")
    with locked(draft):
        try:
            for left in visible(draft):  # by a writer that was killed
                shutil.rmtree(left) if left.is_dir() else left.unlink()
            yield draft
            for written in [*draft.rglob("*"), draft]:
                sync(written)
            draft.replace(path)
            (path / ".lock").unlink()
            sync(path.parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """Makes `folder` and keeps other IWR processes out of it. The lock dies with the process."""
    require(not folder.is_file(), f"{folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise IwrError(
                f"Another IWR process is writing {folder}. Wait for it to end, or stop it."
            ) from None
        remove_drafts(folder)
        yield


def remove_drafts(folder: Path) -> None:
    """Those that a killed writer left. Only the holder of the folder's lock may do this."""
    for draft in folder.glob(".*.draft"):
        draft.unlink(missing_ok=True)


def natural(name: str) -> list[str | int]:
    """A sort key that puts traj2 before traj10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def visible(folder: Path, pattern: str = "*") -> list[Path]:
    """The sorted matches, without hidden files such as `.DS_Store` and `._*`."""
    paths = (path for path in folder.glob(pattern) if not path.name.startswith("."))
    return sorted(paths, key=lambda path: natural(str(path)))


def digest(value: Any) -> str:
    """A short, stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    total = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            total.update(block)
    return total.hexdigest()[:16]


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """With a checksum, which no change of layout or of the order of keys upsets."""
    return content | {"checksum": digest(json.loads(json.dumps(content)))}


def unsealed(content: dict[str, Any], where: object) -> dict[str, Any]:
    rest = {key: value for key, value in content.items() if key != "checksum"}
    require(
        "checksum" not in content or content["checksum"] == digest(rest),
        f"{where} has changed since IWR wrote it. Restore it from a copy, or if you edited it, "
        "delete its key 'checksum'.",
    )
    return rest


@dataclass(frozen=True)
class Format:
    """A kind of file that users keep, and the newest version of it that this release knows."""

    name: str
    version: int

    @property
    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    def check(self, content: Any, path: Path) -> dict[str, Any]:
        if not isinstance(content, dict) or content.get("format") != self.name:
            raise IwrError(f"{path} is not an {self.name} file. Check the path.")
        version = content.get("version")
        require(
            version in range(1, self.version + 1),
            f"{path} is {self.name} version {version}, and this IWR reads up to version "
            f"{self.version}. Upgrade IWR.",
        )
        return {
            key: value for key, value in unsealed(content, path).items() if key not in self.header
        }

    def write(self, path: Path, content: dict[str, Any]) -> None:
        with atomic(path) as draft:
            draft.write_text(json.dumps(sealed(self.header | content), indent=1) + "\n")

    def read(self, path: Path) -> dict[str, Any]:
        return self.check(read_json(path), path)


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise IwrError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    status = path.stat()
    require(stat.S_ISREG(status.st_mode), f"{path} is not a file")  # A device may never end.
    require(status.st_size <= max_bytes, f"{path} is over {max_bytes:,} bytes")
    return path.read_bytes()


def read_text(path: Path, max_bytes: int) -> str:
    require(path.stat().st_size <= max_bytes, f"{path} is over {max_bytes:,} bytes. Shorten it.")
    return text_of(path.read_bytes())


def text_of(data: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a mark, or else Windows-1252."""
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
