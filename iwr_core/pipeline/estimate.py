"""What a request will cost, from a few steps timed on this device."""

import dataclasses
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning import team
from iwr_core.learning.blocks import Arrays, Batch, Model
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import moved
from iwr_core.learning.loop import RESUME_FILE, Draw
from iwr_core.learning.state import TrainingState
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.plan import Data
from iwr_core.pipeline.runs import Recipe
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.cotraining import CoTraining
from iwr_core.policy.model import DiffusionPolicy

_CPU_VALUES = 1_000_000  # A larger batch would take long to time on a CPU, so a part is timed.
_LONG_SAMPLES = 50_000  # Work on fewer is over too soon to be worth timing first.

logger = logging.getLogger(__name__)


class Work(NamedTuple):
    """The stages that are still to do."""

    encoder: Encoder | None = None
    policy: tuple[PolicyConfig, Steps] | None = None  # with the demos

    @classmethod
    def of(cls, recipe: Recipe, data: Data, workspace: Workspace, compute: Compute) -> "Work":
        encoder = None
        if data.prior and recipe.embeds and not recipe.vectors:
            encoder = Encoder(data.prior, recipe.preset.embedding, workspace, compute)
        return cls(encoder, (recipe.preset.policy, data.demos))

    def estimate(self, compute: Compute, processes: int = 1) -> str:
        compute, stages = dataclasses.replace(compute, compile=False), {}
        if self.encoder and not self.encoder.trained:
            stages["to index the prior, once"] = _indexing_s(self.encoder, compute)
        if self.policy:
            config, demo = self.policy[0], _first_episode(self.policy[1])
            draw = CoTraining(config, Scaling.fit(demo, scale_states=True), demo, None)
            model = DiffusionPolicy(config, *demo.sizes)
            stages["to train"] = _training_s(model, draw, config.training, compute)
        costs = (f"{duration(seconds / processes)} {stage}" for stage, seconds in stages.items())
        return f"About {' and '.join(costs)}"

    def announce(self, compute: Compute) -> None:
        """Says what long work will take, before it starts."""
        encoder, samples, processes = self.encoder, 0, team.size()
        if encoder and not encoder.trained and not team.exists(encoder.path / RESUME_FILE):
            training = encoder.config.training
            samples += (
                len(encoder.prior) + encoder.kind.trains * training.steps * training.batch_size
            )
        if self.policy:
            samples += self.policy[0].training.steps * self.policy[0].training.batch_size
        if samples >= _LONG_SAMPLES:
            team.by_leader(lambda: logger.info(f"{self.estimate(compute, processes)}."))


def _first_episode(steps: Steps) -> Steps:
    return Steps(steps.store, steps.entries[:1])


def _indexing_s(encoder: Encoder, compute: Compute) -> float:
    model, steps = encoder.untrained().to(compute.device), _first_episode(encoder.prior)
    read = model.reader(steps, Scaling.fit(steps, scale_states=True), encoder.cache)
    draw = model.sampler(steps, read)
    batch = moved(_batch(draw, 16, compute), compute.device)
    with torch.no_grad():
        seconds = (
            _time_s(lambda: model.eval().embed(batch)) * len(encoder.prior) / len(batch["mask"])
        )
    return seconds + (
        _training_s(model, draw, encoder.config.training, compute) if model.trains else 0
    )


def _batch(draw: Draw, size: int, compute: Compute) -> Batch:
    def drawn(count: int) -> Arrays:
        return draw(np.random.default_rng(0), count, slice(None))

    if compute.device.type == "cpu":
        values = sum(array.size for array in drawn(1).values())
        size = min(size, max(2, _CPU_VALUES // values))
    return {name: torch.from_numpy(array) for name, array in drawn(size).items()}


def _training_s(model: Model, draw: Draw, config: TrainingConfig, compute: Compute) -> float:
    batch = _batch(draw, config.batch_size, compute)
    count = len(batch["mask"])
    state = TrainingState(model, dataclasses.replace(config, batch_size=count), compute)
    return (
        _time_s(lambda: state.take_step(batch, 0)["loss"])
        * config.steps
        * config.batch_size
        / count
    )


def _time_s(work: Callable[[], torch.Tensor]) -> float:
    times_s: list[float] = []
    while len(times_s) < 3 or (len(times_s) < 30 and sum(times_s) < 0.3):
        started_s = time.perf_counter()
        work().cpu()  # It waits for the GPU.
        times_s.append(time.perf_counter() - started_s)
    return min(times_s[1:])
