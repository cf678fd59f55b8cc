"""Imports sources into a store, on all cores. An interrupted import resumes shard by shard."""

import contextlib
import dataclasses
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, locked, remove_drafts, require_unused, visible
from iwr_core.common.parallel import run_jobs
from iwr_core.common.progress import progress
from iwr_core.data import pixels
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.column_edits import renaming
from iwr_core.data.episode import Episode
from iwr_core.data.importing.holding_out import require_matches
from iwr_core.data.importing.job import (
    UNFINISHED,
    EpisodeSpec,
    Job,
    ShardResult,
    workers_for,
    write_shard,
)
from iwr_core.data.importing.rechecking import can_resume, store_agrees
from iwr_core.data.importing.skipping import nothing_in, warn_of_matching, warn_of_skipped
from iwr_core.data.importing.units import other_units, sample_of
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.source import DUPLICATE, Part, Skipped, Source, words_of
from iwr_core.data.store.shard import Entry, Shard
from iwr_core.data.store.store import MANIFEST, PLAN, STORE, Store, shard_path

_MIN_SHARDS = 64  # Enough jobs for any machine's cores, whatever this machine has.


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
    wait: bool = False,
) -> Store:
    """With `wait`, `out` is named after its content, so another process's result will do."""
    require(all(map(words_of, exclude)), "--exclude needs a word. Give part of a task's name.")
    require_unused(out, PLAN, MANIFEST)
    plan = plan_of(sources, match, all_cameras)
    plan = digest([plan, sorted(exclude)]) if exclude else plan
    jobs = jobs_of(sources, out, match, all_cameras, exclude)
    asked = digest([_about(sources), match, all_cameras, sorted(exclude)])
    begun = {"plan": plan, "asked": asked, "exclude_matches": True}
    if exclude and not ((out / PLAN).is_file() and UNFINISHED.read(out / PLAN) == begun):
        require_matches(jobs, exclude)
    if (out / MANIFEST).is_file():
        store = Store(out)
        if store.plan != plan:
            require(
                (store.label, store.keeps_paths, store.has_trusted_units) == _about(sources)
                and store_agrees(store, jobs),
                f"{out} already holds another store. Choose a new --out.",
            )
            with contextlib.suppress(OSError):  # A store may be read-only.
                STORE.write(out / MANIFEST, STORE.read(out / MANIFEST) | {"plan": plan})
        return store
    for source in sources:
        warn_of_matching(source, match)
    if wait and not out.exists():
        _take_over_unfinished(out, jobs, begun)
    with locked(out, waits_for="a copy of the same data" if wait else ""):
        if wait and (out / MANIFEST).is_file():
            return Store(out)
        require(
            not (out / PLAN).is_file() or can_resume(out, jobs, begun),
            f"{out} holds an unfinished import of other data, or of data that has changed since "
            "or is now read differently. Delete it, or choose a new --out.",
        )
        UNFINISHED.write(out / PLAN, begun)
        _run([job for job in jobs if not job.result_file.is_file()], jobs, title)
        if unordered := _in_another_order(jobs):
            _run(unordered, unordered, "Reordering the columns")
        return _finish(sources, jobs, out, plan, match)


def _take_over_unfinished(out: Path, jobs: list[Job], begun: dict[str, Any]) -> None:
    """Moves an unfinished import of the same data from a folder beside `out`, if there is one."""
    for folder in (path.parent for path in visible(out.parent, f"*/{PLAN}")):
        with contextlib.suppress(IwrError, OSError), locked(folder):
            if not (folder / MANIFEST).is_file() and can_resume(folder, jobs, begun):
                UNFINISHED.write(folder / PLAN, begun)
                folder.rename(out)
                return


def _about(sources: Sequence[Source]) -> tuple[str, bool, bool]:
    """A store's label, whether it keeps paths, and whether its units are trusted."""
    return (
        " + ".join(source.label for source in sources),
        all(source.keeps_paths() for source in sources),
        all(source.has_trusted_units() for source in sources),
    )


def jobs_of(
    sources: Sequence[Source],
    out: Path,
    match: str | None,
    all_cameras: bool,
    exclude: Sequence[str] = (),
) -> list[Job]:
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
            jobs.append(Job(out, len(jobs), source, group, prefix, match, all_cameras, exclude))
    return jobs


def _run(left: list[Job], jobs: list[Job], title: str) -> None:
    """Runs the jobs that are left, and stops early if two episodes cannot share a store."""
    firsts = {job.prefix: job.number for job in reversed(left)}.values()
    left.sort(key=lambda job: job.number not in firsts)  # A mismatch then shows at once.
    total, to_do = (sum(len(job.parts) for job in some) for some in (jobs, left))
    specs: dict[EpisodeSpec, str] = {}
    with (
        progress(title, total, done=total - to_do) as advance,
        contextlib.closing(run_jobs(write_shard, left, workers_for(left))) as results,
    ):
        for count, seen in results:
            advance(count)
            specs = seen | specs
            if _mismatch(specs):
                return


def _results(jobs: list[Job]) -> list[tuple[Job, ShardResult]]:
    return [(job, ShardResult.read(job.result_file)) for job in jobs if job.result_file.is_file()]


def _in_another_order(jobs: list[Job]) -> list[Job]:
    """The jobs to run again, as their columns are not in the order of the first episode's."""
    results = _results(jobs)
    specs = {spec: name for _, result in results for spec, name in result.specs.items()}
    if len(specs) < 2 or _mismatch(specs):
        return []
    first = next(iter(specs))
    return [
        dataclasses.replace(job, order=first.action_space)
        for job, result in results
        if result.specs.keys() - {first}
    ]


def _mismatch(specs: dict[EpisodeSpec, str]) -> str | None:
    """Says why these episodes cannot share a store, if so. `specs` names one of each kind."""
    for spec, name in list(specs.items())[1:]:
        first, first_name = next(iter(specs.items()))
        if differences := first.differences(spec):
            return (
                f"{first_name} and {name} cannot share a store: {'; '.join(differences)}. "
                "Import each kind on its own."
            )
        if rename := renaming(spec.action_space, first.action_space):
            return (
                f"{first_name} and {name} name their columns differently. If these pairs are the "
                f"same columns, add: --rename {shlex.quote(rename)}"
            )
    return None


def _units_mismatch(jobs: list[Job], space: ActionSpace) -> str | None:
    """Says which source seems to be in other units than the first, if one does."""
    if len({job.prefix for job in jobs}) < 2 or jobs[0].source.has_trusted_units():
        return None

    def stored(entry: Entry) -> Episode:
        return Shard(shard_path(jobs[0].folder, entry.shard)).episode(entry, space)

    entries = defaultdict[str, list[Entry]](list)
    for job, result in _results(jobs):
        entries[job.prefix.rstrip("/")] += result.entries
    samples = {label: [*map(stored, sample_of(some))] for label, some in entries.items() if some}
    (first, theirs), *others = samples.items()
    for label, ours in others:
        if found := other_units(ours, theirs):
            return (
                f"Against {first}, {label} is {found.finding}, so it seems to be in other units. "
                f"Import it on its own first, for example with --scale {shlex.quote(found.scale)}, "
                "and then name that store. If the units are the same, add --trust-units."
            )
    return None


def _finish(
    sources: Sequence[Source], jobs: list[Job], out: Path, plan: str, match: str | None
) -> Store:
    entries: dict[str, Entry] = {}
    skipped: list[Skipped] = []
    specs: dict[EpisodeSpec, str] = {}
    for _, result in _results(jobs):
        skipped += result.skipped
        specs |= {spec: name for spec, name in result.specs.items() if spec not in specs}
        for entry in result.entries:
            if entries.setdefault(entry.name, entry) is not entry:
                skipped.append(Skipped(entry.name, DUPLICATE))
    label, keeps_paths, is_trusted = _about(sources)
    refusal = _mismatch(specs) if entries else nothing_in(label, skipped, match)
    refusal = refusal or _units_mismatch(jobs, next(iter(specs)).action_space)
    if not refusal:
        manifest = {
            "label": label,
            "plan": plan,
            "meaning": dataclasses.asdict(next(iter(specs)).action_space),
            "pixel_chain": pixels.CHAIN,
            "keeps_paths": keeps_paths,
            "trusted_units": is_trusted,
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
    warn_of_skipped(skipped, f"in {out / MANIFEST}")
    return Store(out)
