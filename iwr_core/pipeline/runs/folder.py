"""Writes a recipe into a run's folder, without ever losing training or the user's edits."""

import datetime
import itertools
import shutil
from pathlib import Path

from iwr_core.common.errors import IwrError, as_typed, logger, require
from iwr_core.common.files import file_digest, locked, visible
from iwr_core.common.workspace import Workspace
from iwr_core.learning.loop import RESUME_FILE
from iwr_core.pipeline.runs.run import (
    INIT_FOLDER,
    RETRIEVAL_FILES,
    RUN_FILE,
    SELECTION_FILE,
    Recipe,
    Run,
    checkpoints_of,
    list_runs,
)
from iwr_core.pipeline.runs.selection_file import is_as_written
from iwr_core.policy.checkpoint import PARAMETERS_FILE, Checkpoint, copy_checkpoint


def write_recipe(path: Path, recipe: Recipe) -> Run:
    """Creates or reopens the run at `path`. Another recipe is replaced only if it is untrained."""
    selects_alike = False
    if (path / RUN_FILE).is_file():
        before = Run.read(path)
        changes = before.recipe.differences(recipe)
        if not changes:
            return before
        require(
            not before.finished and not (path / RESUME_FILE).is_file(),
            f"{path} was trained with other settings ({'; '.join(changes[:3])}), and is never "
            f"overwritten. Choose a new --out or {as_typed('name')}.",
        )
        selects_alike = before.recipe.selects_as(recipe)
    else:
        require(
            not path.is_dir() or not visible(path),
            f"{path} already holds other files. Choose a new or empty folder for --out.",
        )
    with locked(path):
        if not selects_alike:
            _clear_selection(path)
        run = Run(path, recipe, datetime.datetime.now(datetime.timezone.utc).isoformat())
        run.write()
    return run


def _clear_selection(path: Path) -> None:
    selection = path / SELECTION_FILE
    if selection.is_file() and not is_as_written(selection):
        names = (selection.with_stem(f"selection-before-{n}") for n in itertools.count(1))
        kept = selection.rename(next(name for name in names if not name.exists()))
        logger.warning(
            f"these settings make a new selection. The old one may hold your edits, and is kept "
            f"as {kept}."
        )
    for name in RETRIEVAL_FILES.values():
        (path / name).unlink(missing_ok=True)


def copy_identical_run(run: Run, workspace: Workspace) -> bool:
    """Copies the policy of a finished run with the same recipe and selection, if there is one."""
    selection = run.path / SELECTION_FILE
    if (run.recipe.retrieves and not selection.is_file()) or (run.path / RESUME_FILE).is_file():
        return False
    chosen = file_digest(selection) if run.recipe.retrieves else None
    for other in list_runs(workspace.runs):
        if other.finished and not other.recipe.differences(run.recipe) and _intact(other, chosen):
            logger.info(f"{other.name} has the same settings and data, so its policy is copied.")
            with locked(run.path):
                for (_, old), (_, new) in zip(*map(checkpoints_of, (other, run)), strict=True):
                    copy_checkpoint(old, new)
                shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)
            return True
    return False


def _intact(other: Run, selection: str | None) -> bool:
    """Returns whether a run has all its checkpoints, and they were trained on that selection."""
    try:
        return all(
            (about := Checkpoint.read(at)).inputs.selection == selection
            and about.weights == file_digest(at / PARAMETERS_FILE)
            for _, at in checkpoints_of(other)
        )
    except (IwrError, OSError):
        return False
