"""Exports demos, a store or a run's selection as a LeRobot data set."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.workspace import Workspace
from iwr_core.data.formats.lerobot.writer import Stretch, write_lerobot
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.pipeline.runs.demos import demo_steps, note_data, prior_steps
from iwr_core.pipeline.runs.run import RUN_FILE, SELECTION_FILE, Run
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.pipeline.runs.stores import as_store


def export(
    what: Path,
    out: Path,
    with_demos: bool,
    workspace: Workspace,
    demos: Sequence[Path] = (),
    prior: Sequence[Path] = (),
) -> list[Stretch]:
    """`what` is a path, or the name of a run, a prior or a task in the workspace.

    `demos` and `prior` say where a run's data have moved to.
    """
    require(
        not out.exists() or (out.is_dir() and not any(out.iterdir())),
        f"{out} already holds other files. Choose a new or empty folder for --out.",
    )
    named = [workspace.runs / what, workspace.priors / what]
    with contextlib.suppress(IwrError):  # This raises if `what` is a path and not a name.
        named.append(workspace.demos(str(what)))
    named.append(workspace.root / "demos" / what)
    path = next((path for path in (what, *named) if path.exists()), None)
    if path is None:
        raise IwrError(
            f"{what} is not a path, or a run, prior or task here. `iwr runs` lists runs."
        )
    path = path.parent if path.name == SELECTION_FILE else path
    if (path / RUN_FILE).is_file():
        note_data((run := Run.read(path)).recipe, demos, prior, workspace)
        stretches = _of_run(run, with_demos, workspace)
    else:
        for flag, given in {"with-demos": with_demos, "demos": demos, "prior": prior}.items():
            require(not given, f"--{flag} is for a run, and {path} is not one. Leave it out.")
        store = as_store([path], workspace, all_cameras=True)
        stretches = whole_episodes(store, store.entries)
    write_lerobot(stretches, out)
    return stretches


def whole_episodes(store: Store, entries: list[Entry]) -> list[Stretch]:
    return [Stretch(store, entry, 0, np.broadcast_to(1, entry.steps)) for entry in entries]


def _of_run(run: Run, with_demos: bool, workspace: Workspace) -> list[Stretch]:
    demos = demo_steps(run.recipe, workspace) if with_demos else None
    stretches = whole_episodes(demos.store, demos.entries) if demos else []
    if not run.recipe.retrieves:
        require(with_demos, f"{run.name} retrieves nothing. --with-demos exports its demos.")
        return stretches
    return stretches + kept_stretches(run, workspace)


def kept_stretches(run: Run, workspace: Workspace, whole: bool = False) -> list[Stretch]:
    """Returns the kept steps within their policy's windows, or within their whole episodes."""
    prior = prior_steps(run.recipe, workspace)
    if prior is None or not (run.path / SELECTION_FILE).is_file():
        raise IwrError(f"{run.name} has no selection yet. Run the command that made it again.")
    policy, kept = run.recipe.preset.policy, read_kept(run.path / SELECTION_FILE, prior)
    require(len(kept), f"{run.name} kept no step of the prior. Retrieve again, and keep more.")
    window = (len(prior), len(prior)) if whole else (policy.history, policy.horizon)
    return stretches_around(prior, kept, *window)


def stretches_around(prior: Steps, kept: np.ndarray, history: int, horizon: int) -> list[Stretch]:
    """Returns the kept steps with their histories and action chunks, as contiguous stretches."""
    counts, stretches = np.bincount(kept, minlength=len(prior)), []
    ends = np.cumsum([entry.steps for entry in prior.entries])
    for entry, picked in zip(prior.entries, np.split(counts, ends[:-1]), strict=True):
        needed = np.zeros(entry.steps, int)
        for step in np.flatnonzero(picked):
            needed[max(0, step - history + 1) : step + horizon] = 1
        edges = np.flatnonzero(np.diff(needed, prepend=0, append=0)).reshape(-1, 2).tolist()
        stretches += [Stretch(prior.store, entry, a, picked[a:b]) for a, b in edges]
    return stretches
