"""One worker's share of an import: a few parts of a source into one shard."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from iwr_core.common.files import Format, atomic
from iwr_core.data import shard
from iwr_core.data.meaning import Meaning
from iwr_core.data.source import Part, Skipped, Source, or_skipped
from iwr_core.data.store import entry_from, shard_path
from iwr_core.robot.observation import MAIN

UNFINISHED = Format("iwr-import", 1)


class Kind(NamedTuple):
    """What all episodes of a store have in common."""

    meaning: Meaning
    rate_hz: float
    has_camera: bool

    def differences(self, other: "Kind") -> list[str]:
        found = self.meaning.differences(other.meaning)
        if self.rate_hz != other.rate_hz:
            found.append(f"{self.rate_hz:g} steps a second against {other.rate_hz:g}")
        if self.has_camera != other.has_camera:
            found.append("only one has a camera")
        return found


@dataclass
class Receipt:
    """Written after the shard, so a shard with a receipt is whole."""

    entries: list[shard.Entry] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    kinds: dict[Kind, str] = field(default_factory=dict)  # with an episode's name for each

    def write(self, path: Path) -> None:
        kinds = [(name, vars(kind.meaning), *kind[1:]) for kind, name in self.kinds.items()]
        rows = [dataclasses.asdict(entry) for entry in self.entries]
        UNFINISHED.write(path, {"episodes": rows, "skipped": self.skipped, "kinds": kinds})

    @classmethod
    def read(cls, path: Path) -> "Receipt":
        content = UNFINISHED.read(path)
        return cls(
            [entry_from(row) for row in content["episodes"]],
            [Skipped(*row) for row in content["skipped"]],
            {Kind(Meaning.from_json(row), *rest): name for name, row, *rest in content["kinds"]},
        )


@dataclass(frozen=True)
class Job:
    folder: Path
    number: int
    source: Source
    parts: Sequence[Part]
    prefix: str
    match: str | None
    all_cameras: bool

    @property
    def receipt(self) -> Path:
        return shard_path(self.folder, self.number).with_suffix(".json")


def write_shard(job: Job) -> tuple[int, dict[Kind, str]]:
    """Gives the number of parts done, and the kinds of episode that were in them."""
    receipt = Receipt()
    with (
        atomic(shard_path(job.folder, job.number)) as draft,
        draft.open("wb") as file,
        pa.ipc.new_file(file, shard.SCHEMA) as writer,
    ):
        for episode in (e for part in job.parts for e in job.source.read(part, job.match)):
            whole_source = job.prefix == f"{episode.name}/"
            name = _unicode(episode.name if whole_source else job.prefix + episode.name)
            if isinstance(episode, Skipped):
                receipt.skipped.append(Skipped(name, episode.reason))
                continue
            cameras = tuple(sorted(episode.cameras, key=lambda camera: camera != MAIN))
            cameras = cameras if job.all_cameras else cameras[:1]
            packed = or_skipped(name, functools.partial(shard.pack, episode, cameras))
            if isinstance(packed, Skipped):
                receipt.skipped.append(packed)
                continue
            writer.write_batch(packed[0])
            entry = shard.Entry(
                name=name,
                instruction=_unicode(episode.instruction),
                steps=len(episode),
                cameras=cameras,
                rig=episode.rig,
                rate_hz=episode.rate_hz,
                digest=packed[1],
                shard=job.number,
                batch=len(receipt.entries),
            )
            receipt.entries.append(entry)
            receipt.kinds.setdefault(Kind(episode.meaning, episode.rate_hz, bool(cameras)), name)
    receipt.write(job.receipt)
    return len(job.parts), receipt.kinds


def _unicode(text: str) -> str:
    """A file's name need not be valid in any encoding, and Parquet takes only text that is."""
    return text.encode(errors="backslashreplace").decode()
