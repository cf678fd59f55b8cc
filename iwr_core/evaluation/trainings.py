"""What each policy was trained from, as tables and reports say it."""

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence

from iwr_core.common.errors import IwrError
from iwr_core.common.files import digest
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.folder import Folder, Training
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline.runs.run import Run, list_runs
from iwr_core.pipeline.runs.scoring import Scoring


def training_of(run: Run) -> Training:
    recipe, scoring = run.recipe, Scoring.of(run.path)
    prior = recipe.prior if recipe.retrieves else None
    preset = dataclasses.replace(recipe.preset, name="")
    settings = dataclasses.asdict(preset), recipe.learner_version
    demos, fingerprint = [demo.digest for demo in recipe.demos], prior and prior.fingerprint
    return Training(
        task=recipe.task,
        demos=len(demos),
        prior=prior.label if prior else None,
        preset=recipe.preset.name,
        steps=preset.policy.training.steps,
        recipe=digest([settings, demos, fingerprint, bool(recipe.init), recipe.vectors]),
        learner=recipe.learner.learns_from(preset.policy),
        has_base=recipe.has_base,
        leak=scoring.leak if scoring else None,
    )


def trainings_in(workspace: Workspace, folders: Sequence[Folder]) -> dict[str, Training]:
    """Returns the training inputs by checkpoint hash, from the runs or else the evaluations."""
    trainings: dict[str, Training] = {}
    for folder in folders:
        trainings |= folder.trainings()
    for run in list_runs(workspace.runs):
        with contextlib.suppress(IwrError):  # The run is unfinished or damaged.
            trainings[Checkpoint.read(run.path).weights] = training_of(run)
    return trainings


def leak_note(name: str, training: Training) -> str:
    return f"The score of {name} is not that of a new task: {training.leak}."


def training_notes(rows: Iterable[tuple[str, Training]]) -> list[str]:
    """Takes the title of each row of a table, with each training that the row covers."""
    titles, leaks = defaultdict[str, dict[str, None]](dict), []
    for title, training in rows:
        if training.learner:
            titles[f"Learned from {training.learner}"][title] = None
        if training.has_base:
            base = f"Fine-tuned from a base policy of the whole prior ({training.prior})"
            titles[base][title] = None
        leaks += [leak_note(f"{title} at {training.task}", training)] * bool(training.leak)
    return [f"{what}: {'; '.join(own)}." for what, own in titles.items()] + [*dict.fromkeys(leaks)]
