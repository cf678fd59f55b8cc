"""One worker's job in an import: it writes a few partitions of a source into one shard."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from iwr_core.common.files import Format, atomic
from iwr_core.common.parallel import cores
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.column_edits import in_order_of
from iwr_core.data.episode import Episode
from iwr_core.data.source import EXCLUDED, Part, Skipped, Source, is_excluded, or_skipped
from iwr_core.data.store import shard
from iwr_core.data.store.store import entry_from, shard_path
from iwr_core.robot.observation import MAIN

UNFINISHED = Format("iwr-import", 1)
_PARTS_PER_WORKER = 4  # Starting a worker costs about as much as reading a few partitions.


class EpisodeSpec(NamedTuple):
    """The properties that all episodes of a store must share."""

    action_space: ActionSpace
    rate_hz: float
    has_camera: bool

    @classmethod
    def of(cls, episode: Episode) -> "EpisodeSpec":
        return cls(episode.action_space, episode.rate_hz, bool(episode.cameras))

    def differences(self, other: "EpisodeSpec") -> list[str]:
        found = self.action_space.differences(other.action_space)
        if self.rate_hz != other.rate_hz:
            found.append(f"{self.rate_hz:g} steps a second against {other.rate_hz:g}")
        if self.has_camera != other.has_camera:
            found.append("only one has a camera")
        return found


@dataclass
class ShardResult:
    """What a job put in its shard. It is saved last, so it also marks the shard as complete."""

    entries: list[shard.Entry] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    specs: dict[EpisodeSpec, str] = field(default_factory=dict)  # Each names one episode.

    def write(self, path: Path) -> None:
        specs = [(name, vars(spec.action_space), *spec[1:]) for spec, name in self.specs.items()]
        rows = [dataclasses.asdict(entry) for entry in self.entries]
        UNFINISHED.write(path, {"episodes": rows, "skipped": self.skipped, "kinds": specs})

    @classmethod
    def read(cls, path: Path) -> "ShardResult":
        content = UNFINISHED.read(path)
        entries, kinds = [entry_from(row) for row in content["episodes"]], content["kinds"]
        specs = {EpisodeSpec(ActionSpace.from_json(row), *rest): name for name, row, *rest in kinds}
        return cls(entries, [Skipped(*row) for row in content["skipped"]], specs)


@dataclass(frozen=True)
class Job:
    folder: Path
    number: int
    source: Source
    parts: Sequence[Part]
    prefix: str
    match: str | None
    all_cameras: bool
    exclude: Sequence[str] = ()
    order: ActionSpace | None = None  # Episodes with these columns in another order get this one.

    def name_of(self, episode: Episode | Skipped) -> str:
        whole_source = self.prefix == f"{episode.name}/"
        return _unicode(episode.name if whole_source else self.prefix + episode.name)

    @property
    def result_file(self) -> Path:
        return shard_path(self.folder, self.number).with_suffix(".json")

    def episodes(self) -> Iterator[Episode | Skipped]:
        """Reads the partitions, with the names, columns and cameras that the store is to have."""
        for episode in (e for part in self.parts for e in self.source.read(part, self.match)):
            name = self.name_of(episode)
            if isinstance(episode, Skipped):
                yield Skipped(name, episode.reason)
            elif is_excluded(self.exclude, name, episode.instruction):
                yield Skipped(name, EXCLUDED)
            else:
                cameras = sorted(episode.cameras.items(), key=lambda camera: camera[0] != MAIN)
                yield dataclasses.replace(
                    in_order_of(episode, self.order) if self.order else episode,
                    name=name,
                    instruction=_unicode(episode.instruction),
                    cameras=dict(cameras if self.all_cameras else cameras[:1]),
                )


def write_shard(job: Job) -> tuple[int, dict[EpisodeSpec, str]]:
    """Writes a job's shard. Returns the number of partitions read, and their episodes' specs."""
    result = ShardResult()
    with (
        atomic(shard_path(job.folder, job.number)) as draft,
        draft.open("wb") as file,
        pa.ipc.new_file(file, shard.SCHEMA) as writer,
    ):
        for episode in job.episodes():
            if isinstance(episode, Skipped):
                result.skipped.append(episode)
            elif isinstance(packed := or_skipped(episode.name, shard.pack, episode), Skipped):
                result.skipped.append(packed)
            else:
                writer.write_batch(packed[0])
                result.entries.append(entry_of(episode, packed[1], job.number, len(result.entries)))
                result.specs.setdefault(EpisodeSpec.of(episode), episode.name)
    result.write(job.result_file)
    return len(job.parts), result.specs


def entry_of(episode: Episode, digest: str, number: int, batch: int) -> shard.Entry:
    about = episode.name, episode.instruction, len(episode), tuple(episode.cameras)
    return shard.Entry(*about, episode.rig, episode.rate_hz, digest, number, batch)


def workers_for(jobs: Sequence[Job]) -> int:
    return min(cores(), math.ceil(sum(len(job.parts) for job in jobs) / _PARTS_PER_WORKER))


def _unicode(text: str) -> str:
    """Escapes the bytes of a file name that are not valid UTF-8, which Parquet would refuse."""
    return text.encode(errors="backslashreplace").decode()
