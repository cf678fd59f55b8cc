"""Trains a run's policy on its demos and its selection."""

import dataclasses
import functools
import shutil
from pathlib import Path

import numpy as np
import torch

from iwr_core.common.errors import logger, require
from iwr_core.common.files import file_digest
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, Inputs
from iwr_core.learners.keypoints.perception import network_of
from iwr_core.learners.keypoints.steps import StagedSteps, jittered
from iwr_core.learning import distributed, loop
from iwr_core.learning.backbones.blocks import seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import moved, to_tensors
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.keypoints import learn_keypoints
from iwr_core.pipeline.pretrain import Start, base_of
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs.demos import data_of
from iwr_core.pipeline.runs.estimate import Work
from iwr_core.pipeline.runs.run import INIT_FOLDER, SELECTION_FILE, Run, checkpoints_of
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.policy.cotraining import CoTraining, Kept, task_names
from iwr_core.policy.model import PolicyModel, model_class
from iwr_core.retrieval.relevance import Relevance

_FIT_CHUNKS, _FIT_BATCH = 32, 8  # How many chunks measure the fit, and how many go in one pass.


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
    if not distributed.exists(run.path / loop.RESUME_FILE):
        Work.of(recipe, data, workspace, compute).announce(compute)
    # This comes first, so that a model that cannot be downloaded wastes no time.
    perception = config.keypoints and learn_keypoints(run, demos, config.keypoints, compute)
    retrieve(run, data, workspace, compute, labels)
    start = _start_of(run, prior, workspace, compute)
    if config.keypoints:
        demos, prior = StagedSteps(demos), prior and StagedSteps(prior)
    kept = Kept(prior, read_kept(selection, prior)) if prior and recipe.retrieves else None
    if start:  # A motion that only these demos have is learned in full.
        scaling = dataclasses.replace(
            start.scaling, action=start.scaling.action.covering(demos.actions)
        )
    else:
        scaling = Scaling.for_policy(demos, prior, config.scale_states)
    tasks = task_names(demos, prior) if config.task_size else ()
    if start:
        require(
            not kept or set(tasks[1:]) <= set(start.tasks),
            "The prior has tasks that the policy to fine-tune has no id for. Use its own prior.",
        )
        tasks = start.tasks
    with seeded(recipe.seed):
        model = model_class(config)(config, *demos.sizes, len(tasks))
    if start:
        model.load_state_dict(start.parameters)

    def save(folder: Path, parameters: dict[str, torch.Tensor], error: float | None = None) -> None:
        save_tensors(
            folder / PARAMETERS_FILE, parameters | (perception.tensors() if perception else {})
        )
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
            weights=file_digest(folder / PARAMETERS_FILE),
            fit_error=error,
            keypoints=perception.keypoints if perception else None,
        ).write(folder)

    def finish() -> None:
        save(run.path, model.state_dict(), _fit_error(model, scaling, demos, compute))
        Checkpoint.read(run.path).warn_if_untrained()
        (run.path / loop.RESUME_FILE).unlink(missing_ok=True)
        shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)

    logger.info(
        f"Training {run.name} on {compute}: preset {recipe.preset.name}, "
        f"{config.training.steps:,} steps of {config.training.batch_size} samples."
    )
    draw: loop.Draw = CoTraining(config, scaling, demos, kept, tasks)
    if config.keypoints:
        draw = jittered(draw, scaling.action.half_range)
    earlier = {step: functools.partial(save, at) for step, at in checkpoints_of(run)[:-1]}
    title = "Training the policy"
    if compute.wandb:
        wandb = dataclasses.replace(compute.wandb, settings=dataclasses.asdict(recipe))
        compute = dataclasses.replace(compute, wandb=wandb)
    loop.train(model, draw, config.training, recipe.seed, run.path, compute, title, earlier)
    distributed.on_rank_zero(finish)


def _start_of(
    run: Run, prior: Steps | None, workspace: Workspace, compute: Compute
) -> Start | None:
    """Returns the policy to fine-tune: the run that the user named, or the prior's base policy."""
    if run.recipe.init:
        init = Checkpoint.read(run.path / INIT_FOLDER)
        return Start(
            network_of(load_tensors(run.path / INIT_FOLDER / PARAMETERS_FILE)[0]),
            init.scaling,
            init.tasks,
        )
    base = base_of(run.recipe, prior, workspace)
    return base.load(compute) if base else None


@torch.inference_mode()
def _fit_error(model: PolicyModel, scaling: Scaling, demos: Steps, compute: Compute) -> float:
    """Returns the squared error of chunks at evenly spaced steps of the demos, divided by the error
    of always taking their mean action. 0 is a perfect fit, and 1 is no better than that mean."""
    indices = np.linspace(0, len(demos) - 1, min(_FIT_CHUNKS, len(demos))).round().astype(int)
    arrays = scaling.apply(demos.windows(indices, model.config.window))
    arrays["tasks"] = np.zeros(len(indices), int)
    generator, chunks = torch.Generator(compute.device).manual_seed(0), []
    size = min(_FIT_BATCH, compute.micro_batch or _FIT_BATCH)
    for first in range(0, len(indices), size):
        batch = moved(to_tensors(arrays), compute.device, slice(first, first + size))
        chunks.append(model.sample(batch, generator).cpu().numpy())
    wanted, predicted = arrays["actions"][arrays["mask"]], np.concatenate(chunks)[arrays["mask"]]
    spread = max(float(wanted.var(axis=0).mean()), 1e-3)  # All actions may be the same.
    return round(float(np.square(predicted - wanted).mean()) / spread, 3)
