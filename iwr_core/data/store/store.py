"""The store: episodes in memory-mapped shards, and a manifest that is written last."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, digest
from iwr_core.data import pixels
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped
from iwr_core.data.store.shard import Entry, Shard

STORE = Format("iwr-store", 1)
MANIFEST = "store.json"
PLAN = "importing.json"  # This file exists only while an import is unfinished.


def shard_path(folder: Path, number: int) -> Path:
    return folder / f"shard-{number:05d}.arrow"


def entry_from(row: dict[str, Any]) -> Entry:
    values: dict[str, Any] = row | {"cameras": tuple(row["cameras"]), "shard": int(row["shard"])}
    return Entry(**values)


def fingerprint_of(entries: Sequence[Entry]) -> str:
    """A hash that is equal for the same episodes in the same order, wherever they are stored."""
    return digest([(entry.name, entry.instruction, entry.digest) for entry in entries])


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        require(
            (path / MANIFEST).is_file() or not (path / PLAN).is_file(),
            f"The import into {path} is unfinished. Run the same `iwr import` again to finish it.",
        )
        manifest = STORE.read(path / MANIFEST)
        try:
            self.entries = [entry_from(row) for row in manifest["episodes"]]
            self.skipped = [Skipped(*row) for row in manifest["skipped"]]
            self.label: str = manifest["label"]
            self.plan: str = manifest["plan"]
            self.keeps_paths: bool = manifest["keeps_paths"]
            self.has_trusted_units: bool = manifest.get("trusted_units", False)
            self.action_space = ActionSpace.from_json(manifest["meaning"])
            chain = manifest["pixel_chain"]
        except (KeyError, TypeError, ValueError) as error:
            raise IwrError(
                f"{path / MANIFEST} is damaged ({error}). Delete the store and import it again."
            ) from None
        require(
            chain == pixels.CHAIN,
            f"{path} holds pixels of an unknown kind, {chain!r}. Upgrade IWR.",
        )
        require(self.entries, f"{path / MANIFEST} lists no episodes. Import the store again.")
        self.fingerprint = fingerprint_of(self.entries)
        self._shards: dict[int, Shard] = {}

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Store, (self.path,)  # Another process maps the files anew.

    @property
    def steps(self) -> int:
        return sum(entry.steps for entry in self.entries)

    @property
    def label_kind(self) -> str:
        return self.action_space.kind

    @property
    def rate_hz(self) -> float:
        return self.entries[0].rate_hz

    def episode(self, entry: Entry) -> Episode:
        if entry.shard not in self._shards:
            self._shards[entry.shard] = Shard(shard_path(self.path, entry.shard))
        return self._shards[entry.shard].episode(entry, self.action_space)


class _ShardInfo(NamedTuple):
    """What the manifest says of one shard."""

    folder: Path
    action_space: ActionSpace
    keeps_paths: bool
    entries: list[Entry]


class Stores(FileSource):
    """Reads a store as a source, so that it can be summarised, filtered or merged with others."""

    format = STORE.name

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return MANIFEST in names or PLAN in names

    def store(self) -> Store:
        names = ", ".join(self.name_of(path) for path in self.found)
        require(
            len(self.found) == 1, f"{self.path} holds several stores: {names}. Name one of them."
        )
        return Store(self.found[0])

    def list_parts(self) -> list[Part]:
        store = self.store()
        stamp = f"{store.fingerprint},{store.action_space},{store.rate_hz}"
        shared = store.path, store.action_space, store.keeps_paths
        shards = itertools.groupby(store.entries, lambda entry: entry.shard)
        return [Part(str(n), stamp, _ShardInfo(*shared, [*entries])) for n, entries in shards]

    def keeps_paths(self) -> bool:
        return self.parts()[0].details.keeps_paths

    def may_match(self, part: Part, match: str | None) -> bool:
        return bool(matching(part.details.entries, part.details.keeps_paths, match))

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        info: _ShardInfo = part.details
        shard = functools.cache(lambda: Shard(shard_path(info.folder, int(part.name))))

        def episode(entry: Entry) -> Episode:
            return shard().episode(entry, info.action_space)

        for entry in matching(info.entries, info.keeps_paths, match):
            yield or_skipped(entry.name, episode, entry)


def matching(entries: Sequence[Entry], by_path: bool, match: str | None) -> list[Entry]:
    return [e for e in entries if matches(match, e.name if by_path else e.instruction)]
