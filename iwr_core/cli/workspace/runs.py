"""Renames and removes runs. Each is locked from the plan until the change."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.cli.workspace.disk import Change, size_text
from iwr_core.cli.workspace.scores import tallies, weights_of
from iwr_core.common.errors import require
from iwr_core.common.files import locked
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace, check_name
from iwr_core.learners.checkpoint import PARAMETERS_FILE
from iwr_core.learners.table import LEARNERS
from iwr_core.pipeline.runs.run import (
    HELD_OUT_FILE,
    INIT_FOLDER,
    RETRIEVAL_FILES,
    RUN_FILE,
    list_runs,
    named_run,
)
from iwr_core.pipeline.runs.scoring import SCORING_FILE

# Only these are deleted, in this order, so that a removal that was cut off can be run again.
_OWN_FILES = (
    *(
        f"{folder}{name}"
        for name in (CHECKPOINT_FILE, PARAMETERS_FILE)
        for folder in ("", f"{INIT_FOLDER}/", "checkpoints/*/")
    ),
    *RETRIEVAL_FILES.values(),
    *(f"{name}.html" for name in LEARNERS),
    *(HELD_OUT_FILE, SCORING_FILE, "predictions*.png", "resume.safetensors"),
    *("tensorboard/events.out.tfevents.*", RUN_FILE),
)


@contextlib.contextmanager
def renaming(run: str, name: str, workspace: Workspace) -> Iterator[Change]:
    old = Path(os.path.abspath(named_run(run, workspace)))  # noqa: PTH100 (A link stays a link.)
    new = old.with_name(check_name("run", name))
    require(not os.path.lexists(new), f"{new} exists already. Choose another name.")
    with locked(old):
        yield Change([f"This renames {old} to {name}."], lambda: old.rename(new))


@contextlib.contextmanager
def removing(names: Sequence[str], workspace: Workspace) -> Iterator[Change]:
    runs = list(dict.fromkeys(named_run(name, workspace).absolute() for name in names))
    _require_unneeded(runs, workspace)
    with contextlib.ExitStack() as locks:
        plan, files = [], list[Path]()
        for run in runs:
            if run.is_symlink():
                plan.append(f"This deletes the link {run}. The run that it leads to stays.")
                files.append(run)
                continue
            locks.enter_context(locked(run))
            inside = {Path(at, name) for at, _, found in os.walk(run) for name in found}
            own = [path for pattern in _OWN_FILES for path in run.glob(pattern) if path in inside]
            size = size_text(sum(path.lstat().st_size for path in own))
            plan.append(f"This deletes the run {run}, of {size}. Its demos and trial logs stay.")
            files += [*own, run / ".lock"]
            if others := sorted({path.relative_to(run).parts[0] for path in inside - set(files)}):
                plan.append(f"These stay in its folder: {', '.join(others)}")
        yield Change(plan, lambda: _delete(files, runs))


def _require_unneeded(runs: Sequence[Path], workspace: Workspace) -> None:
    going = {run.resolve() for run in runs}
    left = {weights_of(r.path) for r in list_runs(workspace.runs) if r.path.resolve() not in going}
    for tally in (tally for tally in tallies(workspace) if tally.trials_left):
        for run in runs:
            require(
                weights_of(run) not in set(tally.policies) - left,
                f"The evaluation {tally.folder.name} needs {run.name} for the trials that it has "
                f"left. Finish it first, or move it out of {workspace.evaluations}.",
            )


def _delete(files: Sequence[Path], runs: Sequence[Path]) -> None:
    for path in files:
        path.unlink(missing_ok=True)
    for folder, _, _ in (found for run in runs for found in os.walk(run, topdown=False)):
        with contextlib.suppress(OSError):  # It is not empty.
            Path(folder).rmdir()
