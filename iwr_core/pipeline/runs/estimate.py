"""What a request will cost, from a few steps timed on this device."""

import dataclasses
import logging
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.parallel import cores
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import FRAME_CACHE_BYTES, Steps, Window
from iwr_core.learning import team
from iwr_core.learning.blocks import Batch, Model
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import MAX_LOADERS, moved
from iwr_core.learning.loop import RESUME_FILE, Draw
from iwr_core.learning.state import TrainingState
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.plan import Data
from iwr_core.pipeline.runs import Recipe
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.cotraining import CoTraining
from iwr_core.policy.model import DiffusionPolicy
from iwr_core.retrieval import kde
from iwr_core.retrieval.kernel_sum import log_self_kernel_sums

_CPU_VALUES = 1_000_000  # A larger batch would take long to time on a CPU, so a part is timed.
_EMBEDDED = 64  # steps that are timed, at most
_TIMED_POINTS = {"cpu": 4096, "cuda": 32_768}  # of p_prior, whose cost grows as their square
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
    """Reading the frames, training, embedding, and the kernel sum of p_prior."""
    model, steps = encoder.untrained().to(compute.device), _first_episode(encoder.prior)
    count, training = len(encoder.prior), encoder.config.training
    with tempfile.TemporaryDirectory() as cache:  # An empty one, as it will be for the prior.
        started_s = time.perf_counter()
        read = model.reader(steps, Scaling.fit(steps, scale_states=True), Path(cache))
        seconds = (time.perf_counter() - started_s) / len(steps) * count / cores()
        draw = model.sampler(steps, read)
        size = _timed_size(draw, _EMBEDDED, compute)
        if model.trains and training.steps * training.batch_size >= count:
            seconds += _preloading_s(steps, count, model.window)
        batch = moved(_batch(draw, size), compute.device)
        with torch.no_grad():
            width = model.eval().embed(batch).shape[1]
            embedding_s = _time_s(lambda: model.embed(batch).cpu())
        seconds += _with_loading_s(embedding_s, draw, size, compute) * count / size
        seconds += _training_s(model, draw, training, compute) if model.trains else 0
    return seconds + _density_s(count, width, compute.device)


def _preloading_s(steps: Steps, count: int, window: Window) -> float:
    """To decode `count` such steps ahead, if they fit in memory. `steps` are then decoded too."""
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
    arrays = draw(np.random.default_rng(0), size, slice(None))
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def _timed_size(draw: Draw, size: int, compute: Compute) -> int:
    if compute.device.type != "cpu":
        return min(size, compute.micro_batch or size)
    values = sum(tensor.numel() for tensor in _batch(draw, 1).values())
    return min(size, max(2, _CPU_VALUES // values))


def _with_loading_s(pass_s: float, draw: Draw, size: int, compute: Compute) -> float:
    """A CPU makes each batch itself. For a GPU, the other cores make them meanwhile."""
    loading_s = _time_s(lambda: _batch(draw, size))
    if compute.device.type == "cpu" or cores() == 1:
        return pass_s + loading_s
    return max(pass_s, loading_s / min(cores() - 1, MAX_LOADERS))


def _training_s(model: Model, draw: Draw, config: TrainingConfig, compute: Compute) -> float:
    size = _timed_size(draw, config.batch_size, compute)
    batch = _batch(draw, size)
    state = TrainingState(model, dataclasses.replace(config, batch_size=size), compute)
    pass_s = _time_s(lambda: state.take_step(batch, 0)["loss"].cpu())  # That waits for the GPU.
    return _with_loading_s(pass_s, draw, size, compute) * config.steps * config.batch_size / size


def _time_s(work: Callable[[], object]) -> float:
    """The mean after two to warm up. The least would hide that the machine is busy."""
    times_s: list[float] = []
    while len(times_s) < 4 or (len(times_s) < 30 and sum(times_s[2:]) < 0.3):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return statistics.fmean(times_s[2:])
