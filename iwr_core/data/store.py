"""Episodes in our fast form: mapped shards, and a manifest that is written last."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, digest
from iwr_core.data import pixels
from iwr_core.data.episode import Episode
from iwr_core.data.meaning import Meaning
from iwr_core.data.shard import Entry, Shard
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped

STORE = Format("iwr-store", 1)
MANIFEST = "store.json"
PLAN = "importing.json"  # There only while an import is unfinished.


def shard_path(folder: Path, number: int) -> Path:
    return folder / f"shard-{number:05d}.arrow"


def entry_from(row: dict[str, Any]) -> Entry:
    values: dict[str, Any] = row | {"cameras": tuple(row["cameras"]), "shard": int(row["shard"])}
    return Entry(**values)


def fingerprint_of(entries: Sequence[Entry]) -> str:
    """Equal for equal episodes in equal order, wherever and however they are stored."""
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
            self.meaning = Meaning.from_json(manifest["meaning"])
            chain = manifest["pixel_chain"]
        except (KeyError, TypeError, ValueError) as error:
            raise IwrError(
                f"{path / MANIFEST} is damaged ({error}). Delete the store and import it again."
            ) from None
        require(
            chain == pixels.CHAIN,
            f"{path} holds pixels of an unknown kind, {chain!r}. Upgrade IWR.",
        )
        self.fingerprint = fingerprint_of(self.entries)
        self._shards: dict[int, Shard] = {}

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Store, (self.path,)  # Another process maps the files anew.

    @property
    def steps(self) -> int:
        return sum(entry.steps for entry in self.entries)

    @property
    def label_kind(self) -> str:
        return self.meaning.kind

    @property
    def action_names(self) -> tuple[str, ...]:
        return self.meaning.action_names

    @property
    def rate_hz(self) -> float:
        return self.entries[0].rate_hz

    def episode(self, entry: Entry) -> Episode:
        if entry.shard not in self._shards:
            self._shards[entry.shard] = Shard(shard_path(self.path, entry.shard))
        return self._shards[entry.shard].episode(entry, self.meaning)


class Stores(FileSource):
    """A store as a source, to list it, filter it, or merge it with others."""

    format = STORE.name

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return MANIFEST in names or PLAN in names

    def store(self) -> Store:
        found = self.found()
        names = ", ".join(self.name_of(path) for path in found)
        require(len(found) == 1, f"{self.path} holds several stores: {names}. Name one of them.")
        return Store(found[0])

    def parts(self) -> list[Part]:
        store = self.store()
        return [Part(str(n), store.fingerprint) for n in sorted({e.shard for e in store.entries})]

    def keeps_paths(self) -> bool:
        return self.store().keeps_paths

    def matching(self, store: Store, match: str | None) -> list[Entry]:
        by_path = store.keeps_paths
        return [e for e in store.entries if matches(match, e.name if by_path else e.instruction)]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        store = self.store()
        for entry in self.matching(store, match):
            if entry.shard == int(part.name):
                yield or_skipped(entry.name, functools.partial(store.episode, entry))
