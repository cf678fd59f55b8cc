"""Writes a recipe into a run's folder, without ever losing training or the user's edits."""

import contextlib
import datetime
import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

from iwr_core.common.errors import IwrError, as_typed, logger, require
from iwr_core.common.files import digest, file_digest, locked, require_unused, visible
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, copy_checkpoint, damage_of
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
from iwr_core.pipeline.runs.stores import note_sources, noted_sources

_ELSEWHERE = "run-"


@contextlib.contextmanager
def opened(path: Path, recipe: Recipe, workspace: Workspace) -> Iterator[Run]:
    """Creates or reopens the run at `path`, and holds its lock."""
    require_unused(path, RUN_FILE)
    with locked(path):
        run = _with_recipe(path, recipe)
        if run.finished and (damage := damage_of(path)):
            _set_aside(path, damage)
        if path.resolve().parent != workspace.runs.resolve():  # `iwr clean` must find it there.
            note_sources(f"{_ELSEWHERE}{digest(run.created)}", [path], workspace)
        yield run


def runs_elsewhere(workspace: Workspace) -> list[Run]:
    notes = visible(workspace.sources, f"{_ELSEWHERE}*.json")
    paths = (path for note in notes for path in noted_sources(note.stem, workspace))
    return [run for path in paths for run in list_runs(path)]


def _with_recipe(path: Path, recipe: Recipe) -> Run:
    """Another recipe is replaced only if it is untrained."""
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
    if not selects_alike:
        _clear_selection(path)
    run = Run(path, recipe, datetime.datetime.now(datetime.timezone.utc).isoformat())
    run.write()
    return run


def _kept_as(path: Path, word: str) -> Path:
    names = (path.with_stem(f"{path.stem}-{word}-{n}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _set_aside(run: Path, damage: str) -> None:
    files = (run / name for name in (CHECKPOINT_FILE, PARAMETERS_FILE))
    kept = [_kept_as(path, "damaged").name for path in files if path.is_file()]
    logger.warning(
        f"{damage}, so it is trained again. The old one is kept as {' and '.join(kept)}."
    )


def _clear_selection(path: Path) -> None:
    selection = path / SELECTION_FILE
    if selection.is_file() and not is_as_written(selection):
        kept = _kept_as(selection, "before")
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
            for (_, old), (_, new) in zip(*map(checkpoints_of, (other, run)), strict=True):
                copy_checkpoint(old, new)
            shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)
            return True
    return False


def _intact(other: Run, selection: str | None) -> bool:
    """Returns whether a run has all its checkpoints, and they were trained on that selection."""
    try:
        return all(
            Checkpoint.read(at).inputs.selection == selection and not damage_of(at)
            for _, at in checkpoints_of(other)
        )
    except (IwrError, OSError):
        return False
