"""Atomic writes, folder locks, hashes, and JSON files that carry their format's version."""

import contextlib
import fcntl
import glob
import hashlib
import json
import os
import re
import shutil
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, logger, require


class Damaged(IwrError):
    """A file is not as IWR wrote it. One that a newer IWR wrote is not damaged."""


def sync(path: Path) -> None:
    """Waits until a file's bytes, or a folder's list of entries, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write. On success, that file replaces `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic(path) as draft:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


@contextlib.contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yields a temporary folder. On success it becomes `path`, which must be new or empty."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.unfinished")
    with locked(draft):
        try:
            for left in visible(draft):  # A killed process may have left files here.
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
def locked(folder: Path, wait: bool = False, waits_for: str = "") -> Iterator[None]:
    """Creates `folder` and locks other IWR processes out, until this one leaves or dies.

    If another has it, this one fails, or waits in silence, or says what it waits for.
    """
    require(not folder.is_file(), f"{folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if not (wait or waits_for):
                raise IwrError(
                    f"Another IWR process is writing {folder}. Wait for it to end, or stop it."
                ) from None
            if waits_for:
                logger.info(f"Waiting for another IWR process, which is making {waits_for}.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        remove_drafts(folder)
        yield


def remove_drafts(folder: Path) -> None:
    """Deletes the temporary files of killed processes. The caller must hold the folder's lock."""
    for draft in folder.glob(".*.draft"):
        draft.unlink(missing_ok=True)


def natural(name: str) -> list[str | int]:
    """A sort key that puts traj2 before traj10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def visible(folder: Path, pattern: str = "*") -> list[Path]:
    """The paths that match, in natural order, without hidden ones such as `.DS_Store`."""
    paths = (path for path in folder.glob(pattern) if not path.name.startswith("."))
    return sorted(paths, key=lambda path: natural(str(path)))


def require_unused(out: Path, *own: str) -> None:
    """Refuses a folder that holds anything, unless one of the files `own` shows it to be ours."""
    require(
        any((out / name).is_file() for name in own) or not (out.is_dir() and visible(out)),
        f"{out} already holds other files. Choose a new or empty folder for --out.",
    )


def digest(value: Any) -> str:
    """A short, stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def folder_for(parent: Path, stem: str, name_hash: str, is_alike: Callable[[Path], object]) -> Path:
    """Returns the folder that an earlier command made with the same settings, or else a new one.

    Adding a setting changes every hash. So the hash only names a new folder, and `is_alike`
    compares the settings that an existing one records.
    """
    if not (new := parent / f"{stem}-{name_hash}").exists():
        for path in visible(parent, f"{glob.escape(stem)}-{'[0-9a-f]' * len(name_hash)}"):
            try:
                if is_alike(path):
                    return path
            except IwrError as error:
                logger.warning(error)
    return new


def file_digest(path: Path) -> str:
    total = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            total.update(block)
    return total.hexdigest()[:16]


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """Adds a checksum to JSON content. Whitespace and the order of keys do not affect it."""
    return content | {"checksum": digest(json.loads(json.dumps(content)))}


def unsealed(content: dict[str, Any], where: object) -> dict[str, Any]:
    rest = {key: value for key, value in content.items() if key != "checksum"}
    if "checksum" in content and content["checksum"] != digest(rest):
        raise Damaged(
            f"{where} has changed since IWR wrote it. Restore it from a copy, or if you edited it, "
            "delete its key 'checksum'."
        )
    return rest


@dataclass(frozen=True)
class Format:
    """A file format of IWR's, and the newest version of it that this release can read."""

    name: str
    version: int

    @property
    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    def check(self, content: Any, path: Path) -> dict[str, Any]:
        if not isinstance(content, dict) or content.get("format") != self.name:
            raise Damaged(f"{path} is not an {self.name} file. Check the path.")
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
        write_atomically(path, json.dumps(sealed(self.header | content), indent=1) + "\n")

    def read(self, path: Path) -> dict[str, Any]:
        return self.check(read_json(path), path)


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise Damaged(f"{path} is damaged ({error}). Restore it from a copy.") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    status = path.stat()
    require(stat.S_ISREG(status.st_mode), f"{path} is not a file")  # A device file may never end.
    require(status.st_size <= max_bytes, f"{path} is over {max_bytes:,} bytes")
    return path.read_bytes()


def read_text(path: Path, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(data: bytes, name: Path | str) -> str:
    """Decodes the file `name` as editors save it: in UTF-8, UTF-16 or Windows-1252."""
    import ftfy  # The Python of `ros2 launch` may lack it.

    try:
        return ftfy.guess_bytes(data)[0].removeprefix("\N{BYTE ORDER MARK}")
    except UnicodeDecodeError as error:
        raise IwrError(f"{name} is not valid text ({error.reason}). Save it as UTF-8.") from None
