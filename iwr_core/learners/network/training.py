"""Co-trains a learner's network on the demos and the kept steps."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from iwr_core.common.errors import logger, require
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.inference import read_saved
from iwr_core.learners.learner import Fitted, Lesson, Tensors
from iwr_core.learners.network.base import BasePolicy, Start
from iwr_core.learners.network.learner import NetworkLearner
from iwr_core.learning import distributed, loop
from iwr_core.learning.backbones.blocks import seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import moved, to_tensors
from iwr_core.policy.cotraining import CoTraining, Kept, task_names
from iwr_core.policy.model import PolicyModel

_FIT_CHUNKS, _FIT_BATCH = 32, 8  # How many chunks measure the fit, and how many go in one pass.


def fit(learner: NetworkLearner, lesson: Lesson, tensors: Tensors, **learned: Any) -> Fitted:
    """`tensors` and `learned` are what the learner saves besides the network."""
    config, compute, indices = lesson.config, lesson.compute, lesson.retrieve()
    start = _start_of(learner, lesson)
    demos, prior = learner.steps(lesson.demos), lesson.prior and learner.steps(lesson.prior)
    kept = Kept(prior, indices) if prior and indices is not None else None
    tasks = task_names(demos, prior) if config.task_size else ()
    if start:  # A motion that only these demos have is learned in full.
        action = start.scaling.action.covering(demos.actions)
        scaling = dataclasses.replace(start.scaling, action=action)
        require(
            not kept or set(tasks[1:]) <= set(start.tasks),
            "The prior has tasks that the policy to fine-tune has no id for. Use its own prior.",
        )
        tasks = start.tasks
    else:
        scaling = Scaling.for_policy(demos, prior, config.scale_states)
    with seeded(lesson.seed):
        model = learner.untrained(config, demos.sizes, len(tasks))
    if start:
        model.load_state_dict(start.parameters)
    section = learner.Learned(scaling=scaling, tasks=tasks, **learned)

    def keep(save: Callable[[Fitted], None], parameters: Tensors) -> None:
        save(Fitted(section, parameters | tensors))

    training, title = config.training, "Training the policy"
    logger.info(f"Training for {training.steps:,} steps of {training.batch_size} samples.")
    draw = learner.augmented(CoTraining(config, scaling, demos, kept, tasks), scaling)
    earlier = {step: functools.partial(keep, save) for step, save in lesson.keep_at.items()}
    loop.train(model, draw, training, lesson.seed, lesson.folder, compute, title, earlier)
    error = distributed.on_rank_zero(lambda: _fit_error(model, scaling, demos, compute))
    return Fitted(section, model.state_dict() | tensors, error)


def _start_of(learner: NetworkLearner, lesson: Lesson) -> Start | None:
    """Returns the policy to fine-tune: the run that the user named, or the prior's base policy."""
    if lesson.init:
        init, tensors = read_saved(lesson.init)
        return Start(learner.parameters_in(tensors), init.learned.scaling, init.learned.tasks)
    if lesson.has_base and lesson.prior:
        return BasePolicy(lesson.prior, lesson.config, lesson.workspace).load(lesson.compute)
    return None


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
