"""The interface that each format's reader implements, and helpers for finding and reading files."""

import contextlib
import functools
import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import natural
from iwr_core.data.episode import Episode
from iwr_core.data.import_options import AmbiguousData, ImportOptions

Result = TypeVar("Result")

MAX_DEPTH = 12  # An episode of Bridge raw lies 9 folders below the release's root.
# Two reasons to skip an episode that are no fault of it. Stores keep them, so they must not change.
DUPLICATE = "it is a second copy of an episode that was already read"
EXCLUDED = "it matches --exclude"


class Part(NamedTuple):
    """A partition of a source, which one worker reads: an episode's folder, a shard or a file."""

    name: str
    stamp: str  # It changes whenever the content does.
    details: Any = None  # What the reader learnt while listing, and needs again to read.


class Skipped(NamedTuple):
    name: str
    reason: str


def is_excluded(texts: Sequence[str], *about: str) -> bool:
    """A path has underscores where an instruction has spaces, so only the words count."""
    return any(words_of(text) in words_of(said) for text in texts for said in about)


def words_of(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


class Unreachable(IwrError):
    """The data cannot be fetched just now, so the import stops and can resume. It skips nothing."""


class Source(ABC):
    """A data set in some format. It is cheap to create, and can be sent to another process."""

    format: ClassVar[str]
    parts_per_shard: ClassVar[int] = 64  # A maximum. An interrupted shard is written again.
    takes: ClassVar[tuple[str, ...]] = ()  # The names of the import options that apply to it.

    @property
    @abstractmethod
    def label(self) -> str:
        """A short name for messages, and to tell its episodes from those of other sources."""

    @abstractmethod
    def parts(self) -> list[Part]:
        """Lists the source's partitions, always in the same order."""

    @abstractmethod
    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        """Yields a partition's episodes that match. A faulty one is skipped, never half read."""

    def may_match(self, part: Part, match: str | None) -> bool:
        """Returns False if it is known, without reading the partition, that nothing matches."""
        return True

    def keeps_paths(self) -> bool:
        """Whether `match` looks at folder paths, as the paper does, or else at instructions."""
        return False

    def has_trusted_units(self) -> bool:
        """Whether the user has vouched that its units are those of any data it is used with."""
        return False


@dataclass(frozen=True)
class FileSource(Source):
    path: Path
    found: tuple[Path, ...]  # The files or folders in this format, at or below `path`.
    options: ImportOptions = field(default_factory=ImportOptions)

    suffixes: ClassVar[tuple[str, ...]] = ()  # File suffixes, if each file is a whole data set.
    depth: ClassVar[int] = 1  # How many levels below a data set's folder its files lie.

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        """Whether `path` is in this format. For a folder, `names` lists its entries."""
        return path.suffix.lower() in cls.suffixes and path.is_file()

    @abstractmethod
    def list_parts(self) -> list[Part]:
        """Lists the partitions. It is called once, and the result is cached."""

    def parts(self) -> list[Part]:
        return self._parts

    @functools.cached_property
    def _parts(self) -> list[Part]:
        return self.list_parts()

    def __getstate__(self) -> dict[str, Any]:
        """Leaves the long lists out of the pickle, as a worker is sent its own partitions."""
        return {key: value for key, value in vars(self).items() if key not in ("found", "_parts")}

    @property
    def label(self) -> str:
        return self.path.resolve().name

    def name_of(self, path: Path) -> str:
        """The path relative to the source, so that a root named `sink_data` matches nothing."""
        return self.label if path == self.path else path.relative_to(self.path).as_posix()

    def path_of(self, name: str) -> Path:
        below = self.path / name
        return self.path if name == self.label and not below.exists() else below


class SingleEpisodes(Source):
    """A source whose partitions are one episode each."""

    @abstractmethod
    def episode(self, part: Part) -> Episode: ...

    def has_path(self, part: Part) -> bool:
        """Whether `match` looks at this episode's name, or else at its instruction."""
        return True

    def keeps_paths(self) -> bool:
        return any(map(self.has_path, self.parts()))

    def may_match(self, part: Part, match: str | None) -> bool:
        return matches(match, part.name) or not self.has_path(part)

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        is_faulty = isinstance(part.details, Skipped)
        result = part.details if is_faulty else or_skipped(part.name, self.episode, part)
        if self.has_path(part) or isinstance(result, Skipped) or matches(match, result.instruction):
            yield result


class DataSets(SingleEpisodes, FileSource):
    """Each path found is a data set."""

    @abstractmethod
    def parts_in(self, path: Path) -> list[Part]: ...

    def list_parts(self) -> list[Part]:
        """A faulty data set gives one `Skipped`."""
        parts, faults = [], []
        for path in self.found:
            try:
                parts += self.parts_in(path)
            except IwrError as error:
                faults.append(error)
                reason = error.problem if isinstance(error, AmbiguousData) else str(error)
                name = self.name_of(path)
                parts.append(Part(name, stamp_of(path), Skipped(name, reason.rstrip("."))))
        if len(faults) == len(self.found):
            raise faults[0]
        return parts


def search(
    root: Path, formats: Sequence[type[FileSource]]
) -> Iterator[tuple[Path, type[FileSource]]]:
    """Yields each topmost path at or below `root` that a format claims, with that format."""
    suffixes = tuple(suffix for reader in formats for suffix in reader.suffixes)
    seen: set[tuple[int, int]] = set()

    def walk(path: Path, depth: int) -> Iterator[tuple[Path, type[FileSource]]]:
        stat = path.stat()
        if depth > MAX_DEPTH or (stat.st_dev, stat.st_ino) in seen:  # Links can form loops.
            return
        seen.add((stat.st_dev, stat.st_ino))
        try:
            entries = [entry for entry in os.scandir(path) if not is_hidden(entry.name)]
        except NotADirectoryError:
            entries = []
        except PermissionError:
            logger.warning(f"skipped {path}, which you have no permission to read.")
            return
        names = [entry.name for entry in entries]
        if reader := next((reader for reader in formats if reader.claims(path, names)), None):
            yield path, reader
            return
        below = [
            entry.name
            for entry in entries
            if entry.is_dir() or (entry.name.lower().endswith(suffixes) and entry.is_file())
        ]
        for name in sorted(below, key=natural):
            yield from walk(path / name, depth + 1)

    return walk(root, 0)


def is_hidden(name: str) -> bool:
    """Whether this is a file manager's hidden file, such as `.DS_Store` or `._*`."""
    return name.startswith(".") or name == "__MACOSX"


def matches(word: str | None, text: str) -> bool:
    return not word or word.casefold() in text.casefold()


def stamp_of(*paths: Path) -> str:
    stats = (path.stat() for path in paths if path.exists())
    return ",".join(f"{stat.st_size}:{stat.st_mtime_ns}" for stat in stats)


def or_skipped(name: str, read: Callable[..., Result], *arguments: Any) -> Result | Skipped:
    """The result of `read(*arguments)`, or a `Skipped` with the reason if the data is faulty."""
    try:
        return read(*arguments)
    except Unreachable:
        raise
    except IwrError as error:
        return Skipped(name, str(error))
    except OSError as error:
        return Skipped(name, f"{Path(error.filename or name).name}: {error.strerror or error}")


@contextlib.contextmanager
def reading(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Explains a library's `faults`: the file is missing, a Git LFS pointer, or damaged."""
    try:
        yield
    except IwrError:
        raise
    except faults as error:
        require(path.exists(), f"{path} is missing; download it too")
        if path.is_file():
            with path.open("rb") as file:
                is_pointer = file.read(40).startswith(b"version https://git-lfs")
            require(not is_pointer, f"{path} is only a Git LFS pointer; run `git lfs pull` there")
        detail = str(getattr(error, "strerror", None) or error).split("\n")[0]
        raise IwrError(f"{path} is damaged ({detail}); download it again") from None
