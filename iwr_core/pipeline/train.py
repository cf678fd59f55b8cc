"""Training a run's policy on its demos and its selection."""

import functools
import logging
import shutil
from pathlib import Path

import numpy as np
from torch import Tensor

from iwr_core.common.errors import require
from iwr_core.common.files import file_digest
from iwr_core.common.workspace import Workspace
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning import loop, team
from iwr_core.learning.blocks import seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.estimate import Work
from iwr_core.pipeline.plan import data_of
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs import INIT_FOLDER, SELECTION_FILE, Run, checkpoints_of
from iwr_core.pipeline.selection_file import read_kept
from iwr_core.policy.checkpoint import WEIGHTS_FILE, Checkpoint, Inputs
from iwr_core.policy.cotraining import CoTraining, Kept, task_names
from iwr_core.policy.fit import fit_error
from iwr_core.policy.model import DiffusionPolicy
from iwr_core.retrieval.relevance import Relevance

logger = logging.getLogger(__name__)


def train(
    run: Run, workspace: Workspace, compute: Compute, labels: Relevance | None = None
) -> None:
    """Does whatever the run still lacks."""
    if team.by_leader(lambda: run.finished):
        logger.info(f"{run.name} is trained already.")
        return
    recipe, config, selection = run.recipe, run.recipe.preset.policy, run.path / SELECTION_FILE
    demos, prior = data = data_of(recipe, workspace)
    if not team.exists(run.path / loop.RESUME_FILE):
        Work.of(recipe, data, workspace, compute).announce(compute)
    retrieve(run, data, workspace, compute, labels)
    kept = Kept(prior, read_kept(selection, prior)) if prior and recipe.retrieves else None
    scaling = Scaling.for_policy(demos, prior, config.scale_states)
    tasks = task_names(demos, prior) if config.task_size else ()
    if recipe.init:  # Its weights mean nothing under other statistics or ids than its own.
        init = Checkpoint.read(run.path / INIT_FOLDER)
        require(
            not kept or set(tasks[1:]) <= set(init.tasks),
            "The prior has tasks that the policy to fine-tune has no id for. Use its own prior.",
        )
        scaling, tasks = init.scaling, init.tasks
    with seeded(recipe.seed):
        model = DiffusionPolicy(config, *demos.sizes, len(tasks))
    if recipe.init:
        model.load_state_dict(load_tensors(run.path / INIT_FOLDER / WEIGHTS_FILE)[0])
    _warn_of_clipping(scaling, demos)

    def keep(folder: Path, weights: dict[str, Tensor], error: float | None = None) -> None:
        save_tensors(folder / WEIGHTS_FILE, weights)
        inputs = Inputs(
            demos=demos.fingerprint,
            prior=prior.fingerprint if prior else None,
            selection=file_digest(selection) if kept else None,
            init=recipe.init,
        )
        Checkpoint(
            task=recipe.task,
            rig=demos.entries[0].rig,
            rate_hz=demos.entries[0].rate_hz,
            label_kind=demos.store.label_kind,
            seed=recipe.seed,
            config=config,
            scaling=scaling,
            tasks=tasks,
            inputs=inputs,
            weights=file_digest(folder / WEIGHTS_FILE),
            fit_error=error,
        ).write(folder)

    def finish() -> None:
        keep(run.path, model.state_dict(), fit_error(model, scaling, demos, compute))
        Checkpoint.read(run.path).warn_if_untrained()
        (run.path / loop.RESUME_FILE).unlink(missing_ok=True)
        shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)

    with team.locked(run.path):
        logger.info(
            f"Training {run.name} on {compute}: preset {recipe.preset.name}, "
            f"{config.training.steps:,} steps of {config.training.batch_size} samples."
        )
        draw = CoTraining(config, scaling, demos, kept, tasks)
        earlier = {step: functools.partial(keep, at) for step, at in checkpoints_of(run)[:-1]}
        title = "Training the policy"
        loop.train(model, draw, config.training, recipe.seed, run.path, compute, title, earlier)
        team.by_leader(finish)


def _warn_of_clipping(scaling: Scaling, demos: Steps) -> None:
    """A new policy's scale reaches all of its demos. One that is fine-tuned keeps its old scale."""
    counts = (np.abs(scaling.action.apply(demos.actions)) > 1.1).sum(axis=0)
    names = demos.store.action_names
    if lost := [f"{name} ({n:,})" for name, n in zip(names, counts, strict=True) if n]:
        logger.warning(
            "some of the demos' steps are larger than the policy to fine-tune can make, and are "
            f"clipped, in {', '.join(lost)}. To learn them whole, leave out --init."
        )
