"""Estimates how long indexing and training will take, by timing a few steps on this device."""

import dataclasses
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import logger
from iwr_core.common.parallel import cores
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import FRAME_CACHE_BYTES, Steps, Window
from iwr_core.learners.learner import LearnerConfig
from iwr_core.learners.network.base import BasePolicy
from iwr_core.learners.network.learner import NetworkLearner
from iwr_core.learning import distributed
from iwr_core.learning.backbones.blocks import Batch, Model
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import MAX_LOADERS, moved, to_tensors
from iwr_core.learning.loop import RESUME_FILE, Draw
from iwr_core.learning.state import TrainingState
from iwr_core.learning.threads import fit_threads
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.runs.demos import Data
from iwr_core.pipeline.runs.run import Recipe
from iwr_core.policy.cotraining import CoTraining
from iwr_core.retrieval import kde
from iwr_core.retrieval.kernel_sum import log_self_kernel_sums

_CPU_VALUES = 1_000_000  # On a CPU, a batch with more values than this is timed only in part.
_EMBEDDED = 64  # The most steps whose embedding is timed.
_TIMED_POINTS = {"cpu": 4096, "cuda": 32_768}  # For p_prior, whose cost is quadratic.
_LONG_SAMPLES = 50_000  # Work on fewer samples is too short to be worth an estimate.


class Work(NamedTuple):
    """The stages that are still to do."""

    encoder: Encoder | None = None
    policy: tuple[NetworkLearner, LearnerConfig, Steps] | None = None  # The last is the demos.
    base: BasePolicy | None = None

    @classmethod
    def of(cls, recipe: Recipe, data: Data, workspace: Workspace, compute: Compute) -> "Work":
        encoder = None
        if data.prior and recipe.embeds and not recipe.vectors:
            encoder = Encoder(data.prior, recipe.preset.embedding, workspace, compute)
        if not isinstance(recipe.learner, NetworkLearner):
            return cls(encoder)
        config, prior = recipe.preset.policy, data.prior
        base = BasePolicy(prior, config, workspace) if recipe.has_base and prior else None
        return cls(encoder, (recipe.learner, config, data.demos), base)

    def estimate(self, compute: Compute, processes: int = 1) -> str:
        compute, stages = dataclasses.replace(compute, compile=False), {}
        if self.encoder and not self.encoder.trained:
            stages["to index the prior, once"] = _indexing_s(self.encoder, compute)
        if self.policy:
            learner, config, demos = self.policy
            demo = learner.steps(_first_episode(demos))
            draw = CoTraining(config, Scaling.fit(demo, config.scale_states), demo, None)
            model = learner.untrained(config, demo.sizes)
            if self.base and not self.base.trained:
                stages["to pretrain, once"] = _training_s(model, draw, self.base.training, compute)
            stages["to train"] = _training_s(model, draw, config.training, compute)
        costs = (f"{duration(seconds / processes)} {stage}" for stage, seconds in stages.items())
        untimed = self.policy and self.policy[0].untimed
        text = f"About {' and '.join(costs)}" if stages else "There is no network to train"
        return f"{text}, besides {untimed}" if untimed else text

    def announce(self, compute: Compute) -> None:
        """Logs an estimate before the work starts, if the work is long."""
        encoder, samples, processes = self.encoder, 0, distributed.world_size()
        if encoder and not encoder.trained and not distributed.exists(encoder.path / RESUME_FILE):
            samples += len(encoder.prior) + encoder.kind.trains * encoder.config.training.samples
        if self.policy:
            samples += self.policy[1].training.samples
        if self.base and not self.base.trained:
            samples += self.base.training.samples
        if samples >= _LONG_SAMPLES:
            distributed.on_rank_zero(lambda: logger.info(f"{self.estimate(compute, processes)}."))


def _first_episode(steps: Steps) -> Steps:
    return Steps(steps.store, steps.entries[:1])


def _indexing_s(encoder: Encoder, compute: Compute) -> float:
    """Estimates the time to read the frames, train, embed the prior, and fit p_prior."""
    model, steps = encoder.untrained().to(compute.device), _first_episode(encoder.prior)
    count, training = len(encoder.prior), encoder.config.training
    with tempfile.TemporaryDirectory() as cache:  # The real run's cache starts empty too.
        started_s = time.perf_counter()
        read = model.reader(steps, Scaling.fit(steps, scale_states=True), Path(cache))
        seconds = (time.perf_counter() - started_s) / len(steps) * count / cores()
        draw = model.sampler(steps, read)
        size = _timed_size(draw, _EMBEDDED, compute)
        if model.trains and training.samples >= count:
            seconds += _preloading_s(steps, count, model.window)
        batch = moved(_batch(draw, size), compute.device)
        with torch.no_grad():
            width = model.eval().embed(batch).shape[1]
            embedding_s = _time_s(lambda: model.embed(batch).cpu())
        seconds += _with_loading_s(embedding_s, draw, size, compute) * count / size
        seconds += _training_s(model, draw, training, compute) if model.trains else 0
    return seconds + _density_s(count, width, compute.device)


def _preloading_s(steps: Steps, count: int, window: Window) -> float:
    """Estimates the time to preload `count` steps, if they fit in memory, by preloading `steps`."""
    if count * len(window.cameras) * 3 * window.image_px**2 > FRAME_CACHE_BYTES:
        return 0
    started_s = time.perf_counter()
    steps.preload(np.arange(len(steps)), window)
    return (time.perf_counter() - started_s) / len(steps) * count / cores()


def _density_s(count: int, width: int, device: torch.device) -> float:
    timed = min(count, _TIMED_POINTS[device.type])
    points = np.random.default_rng(0).normal(0, width**-0.5, (timed, width))
    pairs = count * (count if count <= kde.MAX_EXACT_STEPS else 2 * kde.SAMPLED_CENTRES)
    return _time_s(lambda: log_self_kernel_sums(points, device)) * pairs / timed**2


def _batch(draw: Draw, size: int) -> Batch:
    return to_tensors(draw(np.random.default_rng(0), size, slice(None)))


def _timed_size(draw: Draw, size: int, compute: Compute) -> int:
    if compute.device.type != "cpu":
        return min(size, compute.micro_batch or size)
    values = sum(tensor.numel() for tensor in _batch(draw, 1).values())
    return min(size, max(2, _CPU_VALUES // values))


def _with_loading_s(pass_s: float, draw: Draw, size: int, compute: Compute) -> float:
    """Adds the time to load a batch. With a GPU, the loaders overlap with the computation."""
    loading_s = _time_s(lambda: _batch(draw, size))
    if compute.device.type == "cpu" or cores() == 1:
        return pass_s + loading_s
    return max(pass_s, loading_s / min(cores() - 1, MAX_LOADERS))


def _training_s(model: Model, draw: Draw, config: TrainingConfig, compute: Compute) -> float:
    size = _timed_size(draw, config.batch_size, compute)
    batch = _batch(draw, size)
    state = TrainingState(model, dataclasses.replace(config, batch_size=size), compute)
    pass_s = _time_s(lambda: state.take_step(batch, 0)["loss"].cpu())  # .cpu() waits for the GPU.
    return _with_loading_s(pass_s, draw, size, compute) * config.samples / size


def _time_s(work: Callable[[], object]) -> float:
    """Returns the mean time after two warm-up calls. A minimum would hide a busy machine."""
    times_s: list[float] = []
    while len(times_s) < 4 or (len(times_s) < 30 and sum(times_s[2:]) < 0.3):
        fit_threads()
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return statistics.fmean(times_s[2:])
