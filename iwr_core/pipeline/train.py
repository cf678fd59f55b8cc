"""Training a run's policy on its demos and its selection."""

import logging
import shutil

import numpy as np
import torch

from iwr_core.common.files import file_digest, locked
from iwr_core.common.workspace import Workspace
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning import loop
from iwr_core.learning.blocks import seeded
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.plan import demo_steps, prior_steps
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs import INIT_FOLDER, SELECTION_FILE, Run
from iwr_core.pipeline.selection_file import read_kept
from iwr_core.policy.checkpoint import WEIGHTS_FILE, Checkpoint, Inputs
from iwr_core.policy.cotraining import CoTraining, Kept
from iwr_core.policy.model import DiffusionPolicy

logger = logging.getLogger(__name__)


def train(run: Run, workspace: Workspace, device: torch.device) -> None:
    """Does whatever the run still lacks."""
    if run.finished:
        logger.info(f"{run.name} is trained already.")
        return
    retrieve(run, workspace, device)
    recipe, config, selection = run.recipe, run.recipe.preset.policy, run.path / SELECTION_FILE
    demos, prior = demo_steps(recipe, workspace), prior_steps(recipe, workspace)
    kept = Kept(prior, read_kept(selection, prior)) if prior and recipe.retrieves else None
    statistics = prior or demos
    scaling = Scaling.fit(statistics.states, statistics.actions, config.scale_states)
    with seeded(recipe.seed):
        model = DiffusionPolicy(config, demos.states.shape[1], demos.actions.shape[1])
    if recipe.init:  # Its weights mean nothing under other statistics than its own.
        scaling = Checkpoint.read(run.path / INIT_FOLDER).scaling
        model.load_state_dict(load_tensors(run.path / INIT_FOLDER / WEIGHTS_FILE)[0])
    _warn_of_clipping(scaling, demos)
    with locked(run.path):
        logger.info(
            f"Training {run.name} on {device.type}: preset {recipe.preset.name}, "
            f"{config.training.steps:,} steps of {config.training.batch_size} samples."
        )
        draw = CoTraining(config, scaling, demos, kept)
        loop.train(
            model, draw, config.training, recipe.seed, run.path, device, "Training the policy"
        )
        save_tensors(run.path / WEIGHTS_FILE, model.state_dict())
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
            seed=recipe.seed,
            config=config,
            scaling=scaling,
            inputs=inputs,
            weights=file_digest(run.path / WEIGHTS_FILE),
        ).write(run.path)
        (run.path / loop.RESUME_FILE).unlink(missing_ok=True)
        shutil.rmtree(run.path / INIT_FOLDER, ignore_errors=True)


def _warn_of_clipping(scaling: Scaling, demos: Steps) -> None:
    shares = (np.abs(scaling.action.apply(demos.actions)) > 1.05).mean(axis=0)
    if shares.max() > 0.2:
        name = ACTION_NAMES[shares.argmax()]
        logger.warning(
            f"{shares.max():.0%} of the demos' steps in {name} are larger than nearly all of the "
            "prior's, and are clipped. Move more slowly in the demos, or use a prior like them."
        )
