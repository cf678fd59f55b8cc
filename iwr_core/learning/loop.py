"""The one training loop.

Step k's batch and noise depend on the seed and k alone. So the weights, the optimiser and k are
all that a resumed run needs to go on exactly as an unbroken one would.
"""

import contextlib
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import cores, die_with_parent
from iwr_core.common.progress import progress
from iwr_core.learning.blocks import Batch
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import keep_freed_memory
from iwr_core.learning.tensors import load_tensors, save_tensors

RESUME_FILE = "resume.safetensors"
SAVE_PERIOD_S = 60.0
LOG_PERIOD_STEPS = 50
MAX_LOADERS = 12

logger = logging.getLogger(__name__)

Arrays = dict[str, np.ndarray]


class Model(nn.Module):
    def losses(self, batch: Batch, generator: torch.Generator) -> dict[str, Tensor]:
        """Scalars to log. The one named "loss" is minimised."""
        raise NotImplementedError


class _Made(Dataset):
    def __init__(self, make: Callable[[int], Arrays]) -> None:
        self._make = make

    def __getitem__(self, key: int) -> Arrays | IwrError:
        try:
            return self._make(key)
        except IwrError as error:  # Raised in a loader, it would arrive wrapped in its traceback.
            return error


def batches(
    make: Callable[[int], Arrays], keys: Sequence[int], device: torch.device
) -> Iterator[Batch]:
    """`make(key)` for each key, on the device. Beside a GPU, the idle cores make them ahead."""
    on_gpu = device.type == "cuda"
    loader = DataLoader(
        _Made(make),
        batch_size=None,
        sampler=keys,
        num_workers=min(cores() - 1, MAX_LOADERS) if on_gpu else 0,
        pin_memory=on_gpu,
        worker_init_fn=_start_loader,
    )
    for batch in loader:
        if isinstance(batch, IwrError):
            raise batch
        yield {name: tensor.to(device, non_blocking=True) for name, tensor in batch.items()}


def _start_loader(_: int) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def learning_rate(config: TrainingConfig, step: int) -> float:
    if step < config.warmup_steps:
        return config.learning_rate * (step + 1) / config.warmup_steps
    if config.final_learning_rate is None:
        return config.learning_rate
    share = (step - config.warmup_steps) / max(1, config.steps - config.warmup_steps)
    span = config.learning_rate - config.final_learning_rate
    return config.final_learning_rate + span * (1 + math.cos(math.pi * share)) / 2


class TrainingState:
    """Everything that changes as training goes on."""

    def __init__(self, model: Model, config: TrainingConfig, device: torch.device) -> None:
        keep_freed_memory()
        model.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
        self.step = 0
        self._model, self._config = model, config
        self._weights = list(model.parameters())
        self._average = [weight.detach().clone() for weight in self._weights if config.ema]
        self._optimiser = torch.optim.AdamW(
            self._weights, weight_decay=config.weight_decay, fused=True
        )

    def take_step(self, batch: Batch, generator: torch.Generator) -> dict[str, Tensor]:
        try:
            losses = self._model.losses(batch, generator)
            self._update(losses["loss"])
        except torch.cuda.OutOfMemoryError:
            raise IwrError(
                f"The GPU has too little memory for batches of {self._config.batch_size}. Use a "
                "smaller --preset, or a preset file with a lower training.batch_size."
            ) from None
        return losses

    def _update(self, loss: Tensor) -> None:
        self._optimiser.param_groups[0]["lr"] = learning_rate(self._config, self.step)
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        if self._average:
            decay = min(0.9999, 1 - (1 + self.step) ** -0.75)  # Diffusion Policy's rule
            with torch.no_grad():
                torch._foreach_lerp_(self._average, list(self._weights), 1 - decay)
        self.step += 1

    @torch.no_grad()
    def finish(self) -> None:
        for weight, average in zip(self._weights, self._average, strict=False):
            weight.copy_(average)

    def save(self, path: Path) -> None:
        tensors = {f"model/{name}": value for name, value in self._model.state_dict().items()}
        tensors |= {f"average/{index}": value for index, value in enumerate(self._average)}
        for index, moments in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
        save_tensors(path, tensors, step=self.step)

    def load(self, path: Path) -> None:
        tensors, about = load_tensors(path)
        weights, optimiser = {}, self._optimiser.state_dict()
        for key, value in tensors.items():
            kind, name = key.split("/", 1)
            if kind == "model":
                weights[name] = value
            elif kind == "average":
                self._average[int(name)].copy_(value)
            else:
                index, moment = name.split("/")
                if moment != "step":  # The fused optimiser takes it to have its weight's strides.
                    value = torch.empty_like(self._weights[int(index)]).copy_(value)
                optimiser["state"].setdefault(int(index), {})[moment] = value
        self._model.load_state_dict(weights)
        self._optimiser.load_state_dict(optimiser)
        self.step = about["step"]


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, so that the step in hand can be finished and saved."""
    asked, previous = threading.Event(), dict[int, Any]()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            previous[number] = signal.signal(number, lambda *_: asked.set())
    try:
        yield asked
    finally:
        for restored, handler in previous.items():
            signal.signal(restored, handler)


def train(
    model: Model,
    draw: Callable[[np.random.Generator, int], Arrays],
    config: TrainingConfig,
    seed: int,
    folder: Path,
    device: torch.device,
    title: str,
) -> None:
    """Trains `model` in place on batches from `draw(rng, size)`, resuming from `folder` if it can.

    The caller deletes RESUME_FILE once it has saved the result.
    """
    from torch.utils.tensorboard import SummaryWriter

    state, resume = TrainingState(model, config, device), folder / RESUME_FILE
    if resume.is_file():
        state.load(resume)
        logger.info(f"{title}: resuming at step {state.step:,} of {config.steps:,}")
    generator, saved_s, note = torch.Generator(device), time.monotonic(), ""

    def make(step: int) -> Arrays:
        return draw(np.random.default_rng([seed, step]), config.batch_size)

    with (
        SummaryWriter(str(folder / "tensorboard"), purge_step=state.step + 1) as board,
        progress(title, config.steps, state.step) as advance,
        _deferred_interrupt() as interrupted,
    ):
        for batch in batches(make, range(state.step, config.steps), device):
            generator.manual_seed(
                int(np.random.SeedSequence([seed, state.step]).generate_state(1)[0])
            )
            losses = state.take_step(batch, generator)
            must_save = interrupted.is_set() or time.monotonic() - saved_s >= SAVE_PERIOD_S
            if must_save or state.step % LOG_PERIOD_STEPS == 1 or state.step == config.steps:
                values = {name: value.item() for name, value in losses.items()}
                require(
                    math.isfinite(values["loss"]),
                    f"The loss is not finite at step {state.step}. Lower training.learning_rate.",
                )
                for name, value in values.items():
                    board.add_scalar(name, value, state.step)
                note = f"loss {values['loss']:.4g}"
            advance(note=note)
            if must_save:
                state.save(resume)
                saved_s = time.monotonic()
                if interrupted.is_set():
                    raise KeyboardInterrupt
    state.finish()
    model.eval()
