"""Imports sources into a store, on all cores. An interrupted import resumes shard by shard."""

import contextlib
import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, locked, remove_drafts, visible
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import progress
from iwr_core.data import pixels
from iwr_core.data.importing.job import UNFINISHED, EpisodeSpec, Job, ShardResult, write_shard
from iwr_core.data.importing.skipping import nothing_in, warn_of_matching, warn_of_skipped
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.source import Duplicate, Excluded, Part, Skipped, Source, words_of
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.store import MANIFEST, PLAN, STORE, Store, shard_path

_MIN_SHARDS = 64  # Enough jobs for any machine's cores, whatever this machine has.
_PARTS_PER_WORKER = 4  # Starting a worker costs about as much as reading a few partitions.


def plan_of(sources: Sequence[Source], match: str | None = None, all_cameras: bool = False) -> str:
    """A hash that is equal for two imports that would make the same store."""
    listed = [
        (source.format, source.label, [(part.name, part.stamp) for part in _parts(source, match)])
        for source in sources
    ]
    return digest([STORE.version, LABEL_KIND, pixels.CHAIN, listed, match, all_cameras])


def _parts(source: Source, match: str | None) -> list[Part]:
    return [part for part in source.parts() if source.may_match(part, match)]


def import_sources(
    sources: Sequence[Source],
    out: Path,
    match: str | None = None,
    all_cameras: bool = False,
    title: str = "Importing",
    exclude: Sequence[str] = (),
) -> Store:
    require(all(map(words_of, exclude)), "--exclude needs a word. Give part of a task's name.")
    require(
        not out.is_dir()
        or not visible(out)
        or (out / PLAN).is_file()
        or (out / MANIFEST).is_file(),
        f"{out} already holds other files. Choose a new or empty folder for --out.",
    )
    plan = plan_of(sources, match, all_cameras)
    plan = digest([plan, sorted(exclude)]) if exclude else plan
    if (out / MANIFEST).is_file():
        store = Store(out)
        require(store.plan == plan, f"{out} already holds another store. Choose a new --out.")
        return store
    for source in sources:
        warn_of_matching(source, match)
    with locked(out):
        if not (out / PLAN).is_file():
            UNFINISHED.write(out / PLAN, {"plan": plan})
        require(
            UNFINISHED.read(out / PLAN)["plan"] == plan,
            f"{out} holds an unfinished import of other data, or of data that has changed since. "
            "Delete it, or choose a new --out.",
        )
        jobs = _jobs(sources, out, match, all_cameras)
        jobs = [dataclasses.replace(job, exclude=exclude) for job in jobs]
        _run(jobs, title)
        return _finish(sources, jobs, out, plan, match)


def _jobs(sources: Sequence[Source], out: Path, match: str | None, all_cameras: bool) -> list[Job]:
    jobs: list[Job] = []
    labels = Counter(source.label for source in sources)
    for index, source in enumerate(sources, start=1):
        # Two sources may each have a traj0, so with several, a name starts with its source's.
        label = source.label if labels[source.label] == 1 else f"{source.label}-{index}"
        prefix = f"{label}/" if len(sources) > 1 else ""
        parts = _parts(source, match)
        size = min(source.parts_per_shard, max(1, len(parts) // _MIN_SHARDS))
        for first in range(0, len(parts), size):
            group = parts[first : first + size]
            jobs.append(Job(out, len(jobs), source, group, prefix, match, all_cameras))
    return jobs


def _run(jobs: list[Job], title: str) -> None:
    """Runs the unfinished jobs, and stops early if two episodes cannot share a store."""
    left = [job for job in jobs if not job.result_file.is_file()]
    firsts = {job.prefix: job.number for job in reversed(left)}.values()
    left.sort(key=lambda job: job.number not in firsts)  # A mismatch then shows at once.
    total, to_do = (sum(len(job.parts) for job in some) for some in (jobs, left))
    workers = min(cores(), math.ceil(to_do / _PARTS_PER_WORKER))
    specs: dict[EpisodeSpec, str] = {}
    with (
        progress(title, total, done=total - to_do) as advance,
        contextlib.closing(run_jobs(write_shard, left, workers)) as results,
    ):
        for count, seen in results:
            advance(count)
            specs = seen | specs
            if _mismatch(specs):
                return


def _mismatch(specs: dict[EpisodeSpec, str]) -> str | None:
    """Says why these episodes cannot share a store, if so. `specs` names one of each kind."""
    for spec, name in list(specs.items())[1:]:
        first, first_name = next(iter(specs.items()))
        if differences := first.differences(spec):
            return (
                f"{first_name} and {name} cannot share a store: {'; '.join(differences)}. "
                "Import each kind on its own."
            )
    return None


def _finish(
    sources: Sequence[Source], jobs: list[Job], out: Path, plan: str, match: str | None
) -> Store:
    entries: dict[str, Entry] = {}
    skipped: list[Skipped] = []
    specs: dict[EpisodeSpec, str] = {}
    for result in (ShardResult.read(job.result_file) for job in jobs if job.result_file.is_file()):
        skipped += result.skipped
        specs |= {spec: name for spec, name in result.specs.items() if spec not in specs}
        for entry in result.entries:
            if entries.setdefault(entry.name, entry) is not entry:
                skipped.append(Duplicate(entry.name, Duplicate.REASON))
    label = " + ".join(source.label for source in sources)
    refusal = _mismatch(specs) if entries else nothing_in(label, skipped, match)
    if not refusal:
        manifest = {
            "label": label,
            "plan": plan,
            "meaning": dataclasses.asdict(next(iter(specs)).action_space),
            "pixel_chain": pixels.CHAIN,
            "keeps_paths": all(source.keeps_paths() for source in sources),
            "skipped": skipped,
            "episodes": [vars(entry) for entry in entries.values()],
        }
        STORE.write(out / MANIFEST, manifest)
    used = set() if refusal else {entry.shard for entry in entries.values()}
    for job in jobs:
        job.result_file.unlink(missing_ok=True)
        if job.number not in used:
            shard_path(out, job.number).unlink(missing_ok=True)
    remove_drafts(out)
    (out / PLAN).unlink()
    if refusal:
        raise IwrError(refusal)
    if len(specs) > 1:
        first, second, *_ = specs.values()
        logger.warning(
            f"{first} and {second} name their columns differently, and are taken to mean the same."
        )
    if jobs[0].exclude and not any(isinstance(item, Excluded) for item in skipped):
        logger.warning("no episode matches --exclude, so nothing is held out. Check its spelling.")
    warn_of_skipped(skipped, f"in {out / MANIFEST}")
    return Store(out)
