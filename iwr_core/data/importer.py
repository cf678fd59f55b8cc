"""Sources into a store: on all cores, one episode in memory for each, and resumable by shard."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, atomic, digest, locked, visible
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import progress
from iwr_core.data import pixels, shard
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.meaning import Meaning
from iwr_core.data.source import Part, Skipped, Source, or_skipped
from iwr_core.data.sources import DUPLICATE, warn_of_matching, warn_of_skipped
from iwr_core.data.store import MANIFEST, PLAN, STORE, Store, entry_from, shard_path
from iwr_core.robot.observation import MAIN

UNFINISHED = Format("iwr-import", 1)
_MIN_SHARDS = 64  # Enough jobs for any machine's cores, whatever this machine has.
_MAX_PARTS_PER_SHARD = 64
_PARTS_PER_WORKER = 4  # Starting a worker costs about as much as reading a few parts.


@dataclass(frozen=True)
class _Job:
    folder: Path
    number: int
    source: Source
    parts: Sequence[Part]
    prefix: str
    match: str | None
    all_cameras: bool

    @property
    def receipt(self) -> Path:
        """Written after the shard, so a shard with a receipt is whole."""
        return shard_path(self.folder, self.number).with_suffix(".json")


def plan_of(sources: Sequence[Source], match: str | None = None, all_cameras: bool = False) -> str:
    """Equal for two imports that would make the same store."""
    return _plan(sources, [source.parts() for source in sources], match, all_cameras)


def _plan(sources: Sequence[Source], parts: list[list[Part]], *options: object) -> str:
    kinds = [(source.format, source.label) for source in sources]
    return digest([STORE.version, LABEL_KIND, pixels.CHAIN, kinds, parts, options])


def import_sources(
    sources: Sequence[Source],
    out: Path,
    match: str | None = None,
    all_cameras: bool = False,
    title: str = "Importing",
) -> Store:
    parts = [source.parts() for source in sources]
    plan = _plan(sources, parts, match, all_cameras)
    if (out / MANIFEST).is_file():
        store = Store(out)
        require(store.plan == plan, f"{out} already holds another store. Choose a new --out.")
        return store
    require(
        not out.is_dir() or not visible(out) or (out / PLAN).is_file(),
        f"{out} already holds other files. Choose a new or empty folder for --out.",
    )
    for source in sources:
        warn_of_matching(source, match)
    with locked(out):
        if not (out / PLAN).is_file():
            UNFINISHED.write(out / PLAN, {"plan": plan})
        require(
            UNFINISHED.read(out / PLAN)["plan"] == plan,
            f"{out} holds an unfinished import of other data. Delete it, or choose a new --out.",
        )
        jobs = _jobs(sources, parts, out, match, all_cameras)
        left = [job for job in jobs if not job.receipt.is_file()]
        total, to_do = sum(map(len, parts)), sum(len(job.parts) for job in left)
        with progress(title, total, done=total - to_do) as advance:
            for count in run_jobs(
                _write_shard, left, min(cores(), math.ceil(to_do / _PARTS_PER_WORKER))
            ):
                advance(count)
        return _finish(sources, jobs, out, plan, match)


def _jobs(
    sources: Sequence[Source],
    parts: list[list[Part]],
    out: Path,
    match: str | None,
    all_cameras: bool,
) -> list[_Job]:
    jobs: list[_Job] = []
    labels = Counter(source.label for source in sources)
    for index, (source, its_parts) in enumerate(zip(sources, parts, strict=True), start=1):
        # Two sources may each have a traj0, so with several, a name starts with its source's.
        label = source.label if labels[source.label] == 1 else f"{source.label}-{index}"
        prefix = f"{label}/" if len(sources) > 1 else ""
        size = min(_MAX_PARTS_PER_SHARD, max(1, len(its_parts) // _MIN_SHARDS))
        for first in range(0, len(its_parts), size):
            group = its_parts[first : first + size]
            jobs.append(_Job(out, len(jobs), source, group, prefix, match, all_cameras))
    return jobs


def _write_shard(job: _Job) -> int:
    entries: list[shard.Entry] = []
    meanings: dict[Meaning, None] = {}
    skipped: list[Skipped] = []
    with (
        atomic(shard_path(job.folder, job.number)) as draft,
        draft.open("wb") as file,
        pa.ipc.new_file(file, shard.SCHEMA) as writer,
    ):
        for episode in (e for part in job.parts for e in job.source.read(part, job.match)):
            whole_source = job.prefix == f"{episode.name}/"
            name = episode.name if whole_source else job.prefix + episode.name
            if isinstance(episode, Skipped):
                skipped.append(Skipped(name, episode.reason))
                continue
            cameras = tuple(sorted(episode.cameras, key=MAIN.__ne__))
            cameras = cameras if job.all_cameras else cameras[:1]
            packed = or_skipped(name, functools.partial(shard.pack, episode, cameras))
            if isinstance(packed, Skipped):
                skipped.append(packed)
                continue
            writer.write_batch(packed[0])
            entry = shard.Entry(
                name=name,
                instruction=episode.instruction,
                steps=len(episode),
                cameras=cameras,
                rig=episode.rig,
                rate_hz=episode.rate_hz,
                digest=packed[1],
                shard=job.number,
                batch=len(entries),
            )
            entries.append(entry)
            meanings[episode.meaning] = None
    rows = [dataclasses.asdict(entry) for entry in entries]
    UNFINISHED.write(
        job.receipt,
        {"episodes": rows, "skipped": skipped, "meanings": [*map(dataclasses.asdict, meanings)]},
    )
    return len(job.parts)


def _finish(
    sources: Sequence[Source], jobs: list[_Job], out: Path, plan: str, match: str | None
) -> Store:
    entries: dict[str, shard.Entry] = {}
    skipped: list[Skipped] = []
    meanings: list[Meaning] = []
    for job in jobs:
        receipt = UNFINISHED.read(job.receipt)
        meanings += map(Meaning.from_json, receipt["meanings"])
        skipped += [Skipped(*row) for row in receipt["skipped"]]
        for entry in map(entry_from, receipt["episodes"]):
            if entries.setdefault(entry.name, entry) is not entry:
                skipped.append(Skipped(entry.name, DUPLICATE))
    label = " + ".join(source.label for source in sources)
    rates = sorted({entry.rate_hz for entry in entries.values()})
    mixed = next(filter(None, (m.differences(meanings[0]) for m in meanings)), [])
    if len(rates) == 1 and not mixed:
        manifest = {
            "label": label,
            "plan": plan,
            "meaning": dataclasses.asdict(meanings[0]),
            "pixel_chain": pixels.CHAIN,
            "keeps_paths": all(source.keeps_paths() for source in sources),
            "skipped": skipped,
            "episodes": [dataclasses.asdict(entry) for entry in entries.values()],
        }
        STORE.write(out / MANIFEST, manifest)
    used = {entry.shard for entry in entries.values()} if len(rates) == 1 and not mixed else set()
    for job in jobs:
        job.receipt.unlink()
        if job.number not in used:
            shard_path(out, job.number).unlink()
    (out / PLAN).unlink()
    if not entries:
        raise IwrError(nothing_in(label, skipped, match))
    require(len(rates) == 1, f"{label} mixes steps at {rates} Hz. Import each rate on its own.")
    require(not mixed, f"{label} mixes {'; '.join(mixed)}. Import each kind on its own.")
    warn_of_skipped(skipped, f"in {out / MANIFEST}")
    return Store(out)


def nothing_in(label: str, skipped: Sequence[Skipped], match: str | None) -> str:
    if skipped:
        name, reason = skipped[0]
        more = f" ({len(skipped) - 1} more were skipped too)" if len(skipped) > 1 else ""
        return f"{label} has no episode that can be read. {name}: {reason}{more}."
    if match:
        return f"No episode of {label} matches {match!r}. Try another word, or a folder higher up."
    return f"{label} holds no episodes. Record some, or check the path."
