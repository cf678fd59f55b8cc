"""One worker's job in an import: it writes a few partitions of a source into one shard."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from iwr_core.common.files import Format, atomic
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.column_edits import in_order_of
from iwr_core.data.episode import Episode
from iwr_core.data.source import Excluded, Part, Skipped, Source, or_skipped, skipped_for
from iwr_core.data.store import shard
from iwr_core.data.store.store import entry_from, shard_path
from iwr_core.robot.observation import MAIN

UNFINISHED = Format("iwr-import", 1)


class EpisodeSpec(NamedTuple):
    """The properties that all episodes of a store must share."""

    action_space: ActionSpace
    rate_hz: float
    has_camera: bool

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
        return cls(entries, [skipped_for(*row) for row in content["skipped"]], specs)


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


def write_shard(job: Job) -> tuple[int, dict[EpisodeSpec, str]]:
    """Writes a job's shard. Returns the number of partitions read, and their episodes' specs."""
    result = ShardResult()
    with (
        atomic(shard_path(job.folder, job.number)) as draft,
        draft.open("wb") as file,
        pa.ipc.new_file(file, shard.SCHEMA) as writer,
    ):
        for episode in (e for part in job.parts for e in job.source.read(part, job.match)):
            name = job.name_of(episode)
            if isinstance(episode, Skipped):
                result.skipped.append(Skipped(name, episode.reason))
                continue
            if Excluded.applies(job.exclude, name, episode.instruction):
                result.skipped.append(Excluded(name, Excluded.REASON))
                continue
            episode = in_order_of(episode, job.order) if job.order else episode
            cameras = tuple(sorted(episode.cameras, key=lambda camera: camera != MAIN))
            cameras = cameras if job.all_cameras else cameras[:1]
            packed = or_skipped(name, shard.pack, episode, cameras)
            if isinstance(packed, Skipped):
                result.skipped.append(packed)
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
                batch=len(result.entries),
            )
            result.entries.append(entry)
            result.specs.setdefault(
                EpisodeSpec(episode.action_space, episode.rate_hz, bool(cameras)), name
            )
    result.write(job.result_file)
    return len(job.parts), result.specs


def _unicode(text: str) -> str:
    """Escapes the bytes of a file name that are not valid UTF-8, which Parquet would refuse."""
    return text.encode(errors="backslashreplace").decode()
