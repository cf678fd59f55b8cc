"""What a request will cost, from a few steps timed on this device."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np
import torch

from iwr_core.common.progress import duration
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning.blocks import Arrays, Batch, Model
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import moved
from iwr_core.learning.loop import Draw
from iwr_core.learning.state import TrainingState
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.plan import data_of, make_recipe
from iwr_core.pipeline.request import Request
from iwr_core.policy.cotraining import CoTraining
from iwr_core.policy.model import DiffusionPolicy

_CPU_VALUES = 1_000_000  # A larger batch would take long to time on a CPU, so a part is timed.


def estimate(request: Request) -> str:
    recipe, compute, workspace = make_recipe(request), request.compute(), request.workspace
    (demos, prior), preset, stages = data_of(recipe, workspace), recipe.preset, {}
    one_demo = Steps(demos.store, demos.entries[:1])
    scaling = Scaling.fit(one_demo, scale_states=True)
    if prior and recipe.embeds and not recipe.vectors:
        encoder = Encoder(prior, preset.embedding, workspace, compute)
        if not encoder.trained:
            model = encoder.untrained().to(compute.device)
            draw = model.sampler(one_demo, model.reader(one_demo, scaling, workspace.cache))
            batch = moved(_batch(draw, 64, compute), compute.device)
            with torch.no_grad():
                seconds = (
                    _time_s(lambda: model.eval().embed(batch)) * len(prior) / len(batch["mask"])
                )
            if model.trains:
                seconds += _training_s(model, draw, preset.embedding.training, compute)
            stages["to index the prior, once"] = seconds
    draw = CoTraining(preset.policy, scaling, one_demo, None)
    policy = DiffusionPolicy(preset.policy, *demos.sizes)
    stages["to train"] = _training_s(policy, draw, preset.policy.training, compute)
    costs = " and ".join(f"{duration(seconds)} {stage}" for stage, seconds in stages.items())
    return f"About {costs}: preset {preset.name} on {compute}, from {len(recipe.demos)} demos."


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
    while len(times_s) < 3 or (len(times_s) < 30 and sum(times_s) < 1):
        started_s = time.perf_counter()
        work().cpu()  # It waits for the GPU.
        times_s.append(time.perf_counter() - started_s)
    return min(times_s[1:])
