"""Putting a recipe into a run's folder. No training, and no edit of the user's, is ever lost."""

import datetime
import itertools
import logging
import shutil
from pathlib import Path

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, file_digest, locked, visible
from iwr_core.common.workspace import Workspace
from iwr_core.learning.loop import RESUME_FILE
from iwr_core.pipeline.runs import (
    INIT_FOLDER,
    REPORT_FILE,
    RUN_FILE,
    SELECTION_FILE,
    SHEET_FILE,
    Recipe,
    Run,
    checkpoints_of,
    list_runs,
)
from iwr_core.pipeline.selection_file import is_as_written
from iwr_core.policy.checkpoint import ABOUT_FILE, WEIGHTS_FILE, Checkpoint

logger = logging.getLogger(__name__)


def record(path: Path, recipe: Recipe) -> Run:
    """The run at `path` with this recipe. Another recipe there is replaced only if untrained."""
    selects_alike = False
    if (path / RUN_FILE).is_file():
        before = Run.read(path)
        changes = before.recipe.differences(recipe)
        if not changes:
            return before
        require(
            not before.finished and not (path / RESUME_FILE).is_file(),
            f"{path} was trained with other settings ({'; '.join(changes[:3])}), and is never "
            "overwritten. Choose a new --out or --name.",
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
            f"these settings make a new selection. The one before may hold your edits, and is kept "
            f"as {kept}."
        )
    for name in (SELECTION_FILE, SHEET_FILE, REPORT_FILE):
        (path / name).unlink(missing_ok=True)


def copy_twin(run: Run, workspace: Workspace) -> bool:
    """Takes the policy of a finished run with the same recipe and selection, if there is one."""
    selection = run.path / SELECTION_FILE
    if (run.recipe.retrieves and not selection.is_file()) or (run.path / RESUME_FILE).is_file():
        return False
    chosen = file_digest(selection) if run.recipe.retrieves else None
    for twin in list_runs(workspace.runs):
        if twin.finished and not twin.recipe.differences(run.recipe) and _whole(twin, chosen):
            logger.info(f"{twin.name} has the same settings and data, so its policy is copied.")
            with locked(run.path):
                for (_, old), (_, new) in zip(*map(checkpoints_of, (twin, run)), strict=True):
                    for name in (WEIGHTS_FILE, ABOUT_FILE):
                        with atomic(new / name) as draft:
                            shutil.copyfile(old / name, draft)
                shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)
            return True
    return False


def _whole(twin: Run, selection: str | None) -> bool:
    """Whether it has all its checkpoints, and they were trained on that selection."""
    try:
        return all(
            (about := Checkpoint.read(at)).inputs.selection == selection
            and about.weights == file_digest(at / WEIGHTS_FILE)
            for _, at in checkpoints_of(twin)
        )
    except (IwrError, OSError):
        return False
