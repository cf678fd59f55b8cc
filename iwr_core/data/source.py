"""What a format's reader provides."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, TypeVar

from iwr_core.common.errors import IwrError
from iwr_core.common.files import natural
from iwr_core.data.episode import Episode

Claim = TypeVar("Claim")
Result = TypeVar("Result")

MAX_DEPTH = 12  # An episode of Bridge raw lies 9 folders below the release's root.


class Part(NamedTuple):
    """A piece of a source that one process reads alone: an episode's folder, a shard, a file."""

    name: str
    stamp: str  # Changes when the content does.


class Skipped(NamedTuple):
    name: str
    reason: str


class Source(ABC):
    """Episodes in some format. A source is cheap to make, and can be sent to another process."""

    format: ClassVar[str]

    @property
    @abstractmethod
    def label(self) -> str:
        """A short name for messages, and to tell its episodes from those of other sources."""

    @abstractmethod
    def parts(self) -> list[Part]:
        """In a fixed order."""

    @abstractmethod
    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        """The part's episodes that `match` lets through. A bad one is skipped, never half read."""

    def keeps_paths(self) -> bool:
        """Whether `match` looks at folder paths, as the paper does, or else at instructions."""
        return False


@dataclass(frozen=True)
class FileSource(Source):
    path: Path

    @classmethod
    @abstractmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """Whether this file, or this folder with these entries, is in the format."""

    @property
    def label(self) -> str:
        return self.path.resolve().name

    def found(self) -> list[Path]:
        """What the format claims at or below the source's path."""
        return [path for path, _ in search(self.path, self.claims)]

    def name_of(self, path: Path) -> str:
        """The path below the source's own, so that a root named `sink_data` matches nothing."""
        return self.label if path == self.path else path.relative_to(self.path).as_posix()

    def path_of(self, name: str) -> Path:
        below = self.path / name
        return self.path if name == self.label and not below.exists() else below


def search(root: Path, claims: Callable[[Path, list[str]], Claim]) -> Iterator[tuple[Path, Claim]]:
    """The topmost paths at or below `root` for which `claims` says something, and what it says."""
    seen: set[Path] = set()

    def walk(path: Path, depth: int) -> Iterator[tuple[Path, Claim]]:
        if depth > MAX_DEPTH or (real := path.resolve()) in seen:  # Links can form loops.
            return
        seen.add(real)
        try:
            entries = [e for e in os.scandir(path) if not e.name.startswith(".")]
        except (NotADirectoryError, PermissionError):
            entries = []
        names = sorted((entry.name for entry in entries), key=natural)
        if claim := claims(path, names):
            yield path, claim
            return
        for name in sorted((entry.name for entry in entries if entry.is_dir()), key=natural):
            yield from walk(path / name, depth + 1)

    return walk(root, 0)


def matches(word: str | None, text: str) -> bool:
    return not word or word.casefold() in text.casefold()


def stamp_of(*paths: Path) -> str:
    stats = (path.stat() for path in paths if path.exists())
    return ",".join(f"{stat.st_size}:{stat.st_mtime_ns}" for stat in stats)


def or_skipped(name: str, read: Callable[[], Result]) -> Result | Skipped:
    try:
        return read()
    except IwrError as error:
        return Skipped(name, str(error))
    except OSError as error:
        return Skipped(name, f"{Path(error.filename or name).name}: {error.strerror or error}")
