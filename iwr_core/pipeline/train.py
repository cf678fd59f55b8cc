"""Has a run's learner fit a policy to its demos and its selection, and saves the checkpoint."""

import dataclasses
import functools
import shutil
from pathlib import Path

import numpy as np

from iwr_core.common.errors import logger
from iwr_core.common.files import file_digest
from iwr_core.common.workspace import Workspace
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, Inputs
from iwr_core.learners.learner import Fitted, Lesson
from iwr_core.learning import distributed
from iwr_core.learning.device import Compute
from iwr_core.learning.loop import RESUME_FILE
from iwr_core.learning.tensors import save_tensors
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs.demos import data_of
from iwr_core.pipeline.runs.estimate import Work
from iwr_core.pipeline.runs.run import INIT_FOLDER, SELECTION_FILE, Run, checkpoints_of
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.retrieval.relevance import Relevance


def train(
    run: Run, workspace: Workspace, compute: Compute, labels: Relevance | None = None
) -> None:
    """Indexes, retrieves and trains, and skips whichever of these is already done.

    The caller holds the run's lock.
    """
    if distributed.on_rank_zero(lambda: run.finished):
        logger.info(f"{run.name} is trained already.")
        return
    recipe, config, selection = run.recipe, run.recipe.preset.policy, run.path / SELECTION_FILE
    demos, prior = data = data_of(recipe, workspace)
    logger.info(f"Teaching {run.name}: {recipe.preset.title}, on {compute}.")
    if not distributed.exists(run.path / RESUME_FILE):
        Work.of(recipe, data, workspace, compute).announce(compute)

    @functools.cache
    def kept() -> np.ndarray | None:
        retrieve(run, data, workspace, compute, labels)
        return read_kept(selection, prior) if prior and recipe.retrieves else None

    def save(folder: Path, fitted: Fitted) -> None:
        save_tensors(folder / PARAMETERS_FILE, fitted.tensors)
        inputs = Inputs(
            demos=demos.fingerprint,
            prior=prior.fingerprint if prior else None,
            selection=file_digest(selection) if recipe.retrieves else None,
            init=recipe.init,
        )
        Checkpoint(
            task=recipe.task,
            rig=demos.entries[0].rig,
            rate_hz=demos.entries[0].rate_hz,
            label_kind=demos.store.label_kind,
            sizes=demos.sizes,
            seed=recipe.seed,
            config=config,
            inputs=inputs,
            weights=file_digest(folder / PARAMETERS_FILE),
            fit_error=fitted.fit_error,
            learner=config.learner.name,
            learner_version=config.learner.version,
            learned=fitted.learned,
        ).write(folder)

    def finish() -> None:
        save(run.path, fitted)
        Checkpoint.read(run.path).warn_if_untrained()
        (run.path / RESUME_FILE).unlink(missing_ok=True)
        shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)

    wandb = compute.wandb and dataclasses.replace(
        compute.wandb, settings=dataclasses.asdict(recipe)
    )
    lesson = Lesson(
        task=recipe.task,
        seed=recipe.seed,
        config=config,
        demos=demos,
        prior=prior,
        retrieve=kept,
        init=run.path / INIT_FOLDER if recipe.init else None,
        has_base=recipe.has_base,
        folder=run.path,
        keep_at={step: functools.partial(save, at) for step, at in checkpoints_of(run)[:-1]},
        workspace=workspace,
        compute=dataclasses.replace(compute, wandb=wandb),
    )
    fitted = config.learner.fit(lesson)
    kept()  # A run has its selection, whether or not its learner asked for it.
    distributed.on_rank_zero(finish)
