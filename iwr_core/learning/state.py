"""One step of training, and everything that it changes."""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from iwr_core.common.errors import require
from iwr_core.learning import team
from iwr_core.learning.blocks import Batch, Model, Noise
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute, keep_freed_memory
from iwr_core.learning.loader import moved
from iwr_core.learning.tensors import load_tensors, save_tensors

logger = logging.getLogger(__name__)


def learning_rate(config: TrainingConfig, step: int) -> float:
    if step < config.warmup_steps:
        return config.learning_rate * (step + 1) / config.warmup_steps
    if config.final_learning_rate is None:
        return config.learning_rate
    share = (step - config.warmup_steps) / max(1, config.steps - config.warmup_steps)
    span = config.learning_rate - config.final_learning_rate
    return config.final_learning_rate + span * (1 + math.cos(math.pi * share)) / 2


def _networks(module: nn.Module) -> Iterator[nn.Module]:
    for child in module.children():
        yield from _networks(child) if isinstance(child, nn.ModuleList) else [child]


class TrainingState:
    def __init__(self, model: Model, config: TrainingConfig, compute: Compute) -> None:
        require(
            config.batch_size >= team.size(),
            f"{team.size()} processes cannot share batches of {config.batch_size}. Start fewer.",
        )
        keep_freed_memory()
        model.to(compute.device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
        if compute.device.type == "cuda":
            torch.backends.cudnn.benchmark = True
        if compute.compile:  # Each network alone, since drawing noise would break the graph.
            for network in _networks(model):
                network.compile()
        self.step = 0
        self._model, self._config, self._compute = model, config, compute
        self._shared = DistributedDataParallel(model) if team.size() > 1 else None
        self._micro_batch = compute.micro_batch or config.batch_size
        self._weights = [weight for weight in model.parameters() if weight.requires_grad]
        self._average = [weight.detach().clone() for weight in self._weights if config.ema]
        self._optimiser = torch.optim.AdamW(
            self._weights, weight_decay=config.weight_decay, fused=True
        )

    def take_step(self, batch: Batch, seed: int) -> dict[str, Tensor]:
        """`batch` is this process's share of the step's samples, and the losses are its share."""
        while (losses := self._gradients(batch, seed)) is None:
            require(
                self._micro_batch > 1 and team.size() == 1,
                f"The GPU has too little memory for {self._micro_batch} samples at a time. Lower "
                "--micro-batch, end other programs on it, or use a smaller --preset.",
            )
            self._micro_batch = math.ceil(self._micro_batch / 2)
            torch.cuda.empty_cache()
            logger.info(
                f"The GPU's memory ran out. Going on with --micro-batch {self._micro_batch}."
            )
        self._optimiser.param_groups[0]["lr"] = learning_rate(self._config, self.step)
        self._optimiser.step()
        self._model.after_step()
        if self._average:
            decay = min(0.9999, 1 - (1 + self.step) ** -0.75)  # Diffusion Policy's rule
            with torch.no_grad():
                torch._foreach_lerp_(self._average, list(self._weights), 1 - decay)
        self.step += 1
        return losses

    def _gradients(self, batch: Batch, seed: int) -> dict[str, Tensor] | None:
        """None if the memory ran out."""
        size, device = self._config.batch_size, self._compute.device
        own = team.share(size)
        count = own.stop - own.start
        passes = math.ceil(count / self._micro_batch)
        parts = [slice(count * i // passes, count * (i + 1) // passes) for i in range(passes)]
        weights = [self._model.count({k: v[rows] for k, v in batch.items()}) for rows in parts]
        whole = team.summed(np.array([float(sum(weights))]))[0]
        totals: dict[str, Tensor] = {}
        self._optimiser.zero_grad()
        try:
            for rows, weight in zip(parts, weights, strict=True):
                among_all = slice(own.start + rows.start, own.start + rows.stop)
                held_back = self._shared if rows is not parts[-1] else None
                with held_back.no_sync() if held_back else contextlib.nullcontext():
                    with self._compute.autocast():
                        losses = (self._shared or self._model)(
                            moved(batch, device, rows), Noise(seed, device, size, among_all)
                        )
                    # The processes' gradients are averaged, where they should add up.
                    (losses["loss"] * (weight / whole * team.size())).backward()
                for name, value in losses.items():
                    totals[name] = totals.get(name, 0) + value.detach() * (weight / whole)
        except torch.cuda.OutOfMemoryError:
            return None
        return totals

    def result(self) -> dict[str, Tensor]:
        """The model's state as training would leave it now: with the average, if there is one."""
        names = [name for name, weight in self._model.named_parameters() if weight.requires_grad]
        return self._model.state_dict() | dict(zip(names, self._average, strict=False))

    def saver(self, path: Path) -> Callable[[], None]:
        """What saves the state as it is now, even if it is called while training goes on."""
        tensors = {f"model/{name}": value for name, value in self._model.state_dict().items()}
        tensors |= {f"average/{index}": value for index, value in enumerate(self._average)}
        for index, moments in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
        copies = {
            name: value.detach().to("cpu", copy=True, memory_format=torch.contiguous_format)
            for name, value in tensors.items()
        }
        return functools.partial(save_tensors, path, copies, step=self.step)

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
