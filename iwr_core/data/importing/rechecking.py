"""Checks that the shards in a folder hold what their sources give now.

An import's plan hashes the files' sizes and times, so it also changes when data is only copied.
"""

import contextlib
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iwr_core.common.parallel import run_jobs
from iwr_core.common.progress import progress
from iwr_core.data import pixels
from iwr_core.data.column_edits import in_order_of
from iwr_core.data.episode import Episode
from iwr_core.data.importing.job import (
    UNFINISHED,
    EpisodeSpec,
    Job,
    ShardResult,
    entry_of,
    workers_for,
)
from iwr_core.data.source import DUPLICATE, Skipped, or_skipped
from iwr_core.data.store.shard import Entry, Shard, pack
from iwr_core.data.store.store import PLAN, Store, shard_path


class _Check(NamedTuple):
    folder: Path
    job: Job
    stored: ShardResult
    first: Entry | None  # The folder's first episode, whose columns set the order of the others'.
    every_frame: bool  # Or else all of a shard's first episode's frames, and each other's last.

    def passes(self) -> bool:
        left, skipped = deque(self.stored.entries), dict(self.stored.skipped)
        for episode in self.job.episodes():
            name = episode.name
            if isinstance(episode, Skipped):
                agrees = name in skipped
            elif left and left[0].name == name:
                agrees = or_skipped(name, self._is_stored, episode, left.popleft()) is True
            else:  # It was left out as a second copy, or for a faulty frame.
                agrees = skipped.get(name) == DUPLICATE or (
                    name in skipped and isinstance(or_skipped(name, pack, episode), Skipped)
                )
            if not agrees:
                return False
        return not left

    def _is_stored(self, episode: Episode, entry: Entry) -> bool:
        if EpisodeSpec.of(episode) not in (specs := self.stored.specs) and entry != self.first:
            episode = in_order_of(episode, next(iter(specs)).action_space)
        described = entry_of(episode, entry.digest, entry.shard, entry.batch)
        if EpisodeSpec.of(episode) not in specs or described != entry:
            return False
        if self.every_frame or entry.batch == 0:
            return pack(episode)[1] == entry.digest
        copy = Shard(shard_path(self.folder, entry.shard)).episode(entry, episode.action_space)
        return all(
            np.array_equal(getattr(episode, name), getattr(copy, name))
            for name in ("states", "actions", "commands")
        ) and all(
            pixels.to_stored(episode.original(-1, camera)) == copy.frame(-1, camera)
            for camera in entry.cameras
        )


def store_agrees(store: Store, jobs: Sequence[Job]) -> bool:
    """Whether the jobs would make this store, with no episode added or missing."""
    spec = EpisodeSpec(store.action_space, store.rate_hz, bool(store.entries[0].cameras))
    shards = {job.number: ShardResult([], store.skipped, {spec: ""}) for job in jobs}
    for entry in store.entries:
        shards.setdefault(entry.shard, ShardResult()).entries.append(entry)
    return _agree(store.path, shards, jobs, every_frame=True)


def can_resume(folder: Path, jobs: Sequence[Job], begun: dict[str, Any]) -> bool:
    """Whether the jobs would write the shards that an unfinished import has written."""
    before = UNFINISHED.read(folder / PLAN)
    if before["plan"] == begun["plan"]:
        return True
    files = sorted(folder.glob("shard-*.json"))
    shards = {int(file.stem.removeprefix("shard-")): ShardResult.read(file) for file in files}
    if "asked" not in before:  # Its plan was hashed in another way, so the data may be untouched.
        return _agree(folder, shards, jobs, every_frame=False)
    return before["asked"] == begun["asked"] and _agree(folder, shards, jobs, every_frame=True)


def _agree(
    folder: Path, shards: dict[int, ShardResult], jobs: Sequence[Job], every_frame: bool
) -> bool:
    if max(shards, default=-1) >= len(jobs):
        return False
    first = next((entry for shard in shards.values() for entry in shard.entries), None)
    # Data usually grows at its end, so the last shards come first.
    checks = [_Check(folder, jobs[n], shards[n], first, every_frame) for n in reversed(shards)]
    workers = workers_for([check.job for check in checks])
    with (
        progress("Comparing the data with its copy", len(checks)) as advance,
        contextlib.closing(run_jobs(_Check.passes, checks, workers)) as results,
    ):
        for passed in results:
            if not passed:
                return False
            advance()
    return True
