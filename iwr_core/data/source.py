"""What a format's reader provides."""

import functools
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from iwr_core.common.errors import IwrError
from iwr_core.common.files import natural
from iwr_core.data.episode import Episode
from iwr_core.data.hints import Hints, Question

Claim = TypeVar("Claim")
Result = TypeVar("Result")

MAX_DEPTH = 12  # An episode of Bridge raw lies 9 folders below the release's root.

logger = logging.getLogger(__name__)


class Part(NamedTuple):
    """A piece of a source that one process reads alone: an episode's folder, a shard, a file."""

    name: str
    stamp: str  # Changes when the content does.
    place: Any = None  # What the reader found out while listing, so as not to look again.


class Skipped(NamedTuple):
    name: str
    reason: str


class Unreachable(IwrError):
    """The fault is not in the data, so the work stops and can resume. Nothing is skipped."""


class Source(ABC):
    """Episodes in some format. A source is cheap to make, and can be sent to another process."""

    format: ClassVar[str]
    parts_per_shard: ClassVar[int] = 64  # At most. An interrupted import does its shards anew.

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

    def may_match(self, part: Part, match: str | None) -> bool:
        """False if it is known, without reading the part, that nothing in it matches."""
        return True

    def keeps_paths(self) -> bool:
        """Whether `match` looks at folder paths, as the paper does, or else at instructions."""
        return False


@dataclass(frozen=True)
class FileSource(Source):
    path: Path
    found: tuple[Path, ...]  # What the format claims at or below the path.
    hints: Hints = field(default_factory=Hints)

    suffixes: ClassVar[tuple[str, ...]] = ()  # Of its files, if each is a data set by itself.
    depth: ClassVar[int] = 1  # How far below what it claims its own files lie.
    has_columns: ClassVar[bool] = False  # Whether hints about columns and cameras apply.

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """Whether this file, or this folder with these entries, is in the format."""
        return path.suffix.lower() in cls.suffixes and path.is_file()

    @abstractmethod
    def list_parts(self) -> list[Part]:
        """Called once."""

    def parts(self) -> list[Part]:
        return self._parts

    @functools.cached_property
    def _parts(self) -> list[Part]:
        return self.list_parts()

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent its own parts, and none of the lists of all."""
        return {key: value for key, value in vars(self).items() if key not in ("found", "_parts")}

    @property
    def label(self) -> str:
        return self.path.resolve().name

    def parts_of_each(self, parts_of: Callable[[Path], list[Part]]) -> list[Part]:
        """Among several data sets, a bad one is a part whose place is `Skipped`."""
        parts, faults = [], []
        for path in self.found:
            try:
                parts += parts_of(path)
            except IwrError as error:
                faults.append(error)
                reason = error.doubt if isinstance(error, Question) else str(error)
                name = self.name_of(path)
                parts.append(Part(name, stamp_of(path), Skipped(name, reason.rstrip("."))))
        if len(faults) == len(self.found):
            raise faults[0]
        return parts

    def name_of(self, path: Path) -> str:
        """The path below the source's own, so that a root named `sink_data` matches nothing."""
        return self.label if path == self.path else path.relative_to(self.path).as_posix()

    def path_of(self, name: str) -> Path:
        below = self.path / name
        return self.path if name == self.label and not below.exists() else below


def search(
    root: Path, claims: Callable[[Path, list[str]], Claim], suffixes: tuple[str, ...] = ()
) -> Iterator[tuple[Path, Claim]]:
    """The topmost paths at or below `root` for which `claims` says something, and what it says.

    It is asked about folders, and about files with these suffixes.
    """
    seen: set[tuple[int, int]] = set()

    def walk(path: Path, depth: int) -> Iterator[tuple[Path, Claim]]:
        stat = path.stat()
        if depth > MAX_DEPTH or (stat.st_dev, stat.st_ino) in seen:  # Links can form loops.
            return
        seen.add((stat.st_dev, stat.st_ino))
        try:
            entries = [entry for entry in os.scandir(path) if not is_litter(entry.name)]
        except NotADirectoryError:
            entries = []
        except PermissionError:
            logger.warning(f"passed over {path}, which you have no permission to read.")
            return
        if claim := claims(path, [entry.name for entry in entries]):
            yield path, claim
            return
        below = [
            entry.name
            for entry in entries
            if entry.is_dir() or (entry.name.lower().endswith(suffixes) and entry.is_file())
        ]
        for name in sorted(below, key=natural):
            yield from walk(path / name, depth + 1)

    return walk(root, 0)


def is_litter(name: str) -> bool:
    """What file managers leave behind, such as `.DS_Store` and `._*`."""
    return name.startswith(".") or name == "__MACOSX"


def matches(word: str | None, text: str) -> bool:
    return not word or word.casefold() in text.casefold()


def stamp_of(*paths: Path) -> str:
    stats = (path.stat() for path in paths if path.exists())
    return ",".join(f"{stat.st_size}:{stat.st_mtime_ns}" for stat in stats)


def or_skipped(name: str, read: Callable[[], Result]) -> Result | Skipped:
    try:
        return read()
    except Unreachable:
        raise
    except IwrError as error:
        return Skipped(name, str(error))
    except OSError as error:
        return Skipped(name, f"{Path(error.filename or name).name}: {error.strerror or error}")


def unreadable(path: Path, error: Exception) -> IwrError:
    """For a file that its library refuses."""
    if not path.is_file():
        return IwrError(f"{path} is missing; download it too")
    with path.open("rb") as file:
        if file.read(40).startswith(b"version https://git-lfs"):
            return IwrError(f"{path} is only a Git LFS pointer; run `git lfs pull` there")
    detail = str(getattr(error, "strerror", None) or error).split("\n")[0]
    return IwrError(f"{path} is damaged ({detail}); download it again")
