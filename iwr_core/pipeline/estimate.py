"""What a request will cost, from a few steps timed on this device."""

import time

import torch

from iwr_core.common.progress import duration
from iwr_core.data.steps import Window
from iwr_core.embeddings.registry import EMBEDDINGS
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.loop import Model, TrainingState
from iwr_core.pipeline.index import Index
from iwr_core.pipeline.plan import make_recipe, prior_steps
from iwr_core.pipeline.request import Request
from iwr_core.policy.model import DiffusionPolicy

_CPU_PIXELS = 300_000  # A larger batch would take long to time on a CPU, so a part of it is timed.


def estimate(request: Request) -> str:
    recipe, device = make_recipe(request), request.torch_device()
    preset, stages = recipe.preset, {}
    prior = prior_steps(recipe, request.workspace) if recipe.retrieves else None
    if prior is not None and not Index(prior, preset.embedding, request.workspace, device).trained:
        encoder = EMBEDDINGS[preset.embedding.name](preset.embedding, 7, 7)
        seconds = _time_s(encoder, encoder.window, preset.embedding.training, device)
        stages["to index the prior, once"] = seconds
    policy = DiffusionPolicy(preset.policy, 7, 7)
    stages["to train"] = _time_s(policy, preset.policy.window, preset.policy.training, device)
    costs = " and ".join(f"{duration(seconds)} {stage}" for stage, seconds in stages.items())
    return f"About {costs}: preset {preset.name} on {device.type}, from {len(recipe.demos)} demos."


def _time_s(model: Model, window: Window, config: TrainingConfig, device: torch.device) -> float:
    views = window.history, len(window.cameras), window.image_px, window.image_px
    count = config.batch_size
    if device.type == "cpu":
        count = min(count, max(2, _CPU_PIXELS // torch.Size(views).numel()))
    batch = {
        "images": torch.randint(256, (count, *views, 3), dtype=torch.uint8, device=device),
        "states": torch.zeros(count, window.history, 7, device=device),
        "actions": torch.zeros(count, window.horizon, 7, device=device),
        "mask": torch.ones(count, window.horizon, dtype=torch.bool, device=device),
    }
    state, generator = TrainingState(model, config, device), torch.Generator(device)
    times_s: list[float] = []
    while len(times_s) < 3 or (len(times_s) < 30 and sum(times_s) < 1):
        started_s = time.perf_counter()
        state.take_step(batch, generator)["loss"].item()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s[1:]) * config.steps * config.batch_size / count
