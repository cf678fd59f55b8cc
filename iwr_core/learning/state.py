"""The state of a training run (parameters, optimiser and moving average), and one step of it."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from iwr_core.common.errors import as_typed, logger, require
from iwr_core.learning import distributed
from iwr_core.learning.backbones.blocks import Batch, Model, Noise
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute, keep_freed_memory
from iwr_core.learning.loader import moved
from iwr_core.learning.tensors import load_tensors, save_tensors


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
            config.batch_size >= distributed.world_size(),
            f"{distributed.world_size()} processes cannot share batches of {config.batch_size}. "
            "Start fewer processes.",
        )
        keep_freed_memory()
        model.to(compute.device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
        if compute.device.type == "cuda":
            torch.backends.cudnn.benchmark = True
        if compute.compile:  # Networks compile one by one, as drawing noise would break the graph.
            for network in _networks(model):
                network.compile()
        self.step = 0
        self._model, self._config, self._compute = model, config, compute
        self._ddp = DistributedDataParallel(model) if distributed.world_size() > 1 else None
        self._micro_batch = compute.micro_batch or config.batch_size
        self._parameters = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._average = [p.detach().clone() for p in self._parameters.values() if config.ema]
        self._optimiser = torch.optim.AdamW(
            self._parameters.values(), weight_decay=config.weight_decay, fused=True
        )

    def take_step(self, batch: Batch, seed: int) -> dict[str, Tensor]:
        """Trains on this rank's part of the step's samples, and returns its part of the losses."""
        while (losses := self._gradients(batch, seed)) is None:
            require(
                self._micro_batch > 1 and distributed.world_size() == 1,
                f"The GPU has too little memory for {self._micro_batch} samples at a time. Lower "
                f"--micro-batch, end other programs on it, or use a smaller {as_typed('preset')}.",
            )
            self._micro_batch = math.ceil(self._micro_batch / 2)
            torch.cuda.empty_cache()
            logger.info(f"The GPU's memory ran out. Trying --micro-batch {self._micro_batch}.")
        self._optimiser.param_groups[0]["lr"] = learning_rate(self._config, self.step)
        self._optimiser.step()
        self._model.after_step()
        if self._average:
            decay = min(0.9999, 1 - (1 + self.step) ** -0.75)  # As in Diffusion Policy.
            with torch.no_grad():
                torch._foreach_lerp_(self._average, list(self._parameters.values()), 1 - decay)
        self.step += 1
        return losses

    def _gradients(self, batch: Batch, seed: int) -> dict[str, Tensor] | None:
        """Accumulates gradients and returns the losses, or None if the GPU's memory ran out."""
        size, device = self._config.batch_size, self._compute.device
        own = distributed.share(size)
        count = own.stop - own.start
        passes = math.ceil(count / self._micro_batch)
        parts = [slice(count * i // passes, count * (i + 1) // passes) for i in range(passes)]
        counts = [self._model.count({k: v[rows] for k, v in batch.items()}) for rows in parts]
        whole = distributed.summed(np.array([float(sum(counts))]))[0]
        totals: dict[str, Tensor] = {}
        self._optimiser.zero_grad()
        try:
            for rows, weight in zip(parts, counts, strict=True):
                among_all = slice(own.start + rows.start, own.start + rows.stop)
                unsynced = self._ddp if rows is not parts[-1] else None
                with unsynced.no_sync() if unsynced else contextlib.nullcontext():
                    with torch.autocast(device.type, torch.bfloat16, enabled=self._compute.mixed):
                        losses = (self._ddp or self._model)(
                            moved(batch, device, rows), Noise(seed, device, size, among_all)
                        )
                    # DDP averages the ranks' gradients, but here they must add up.
                    (losses["loss"] * (weight / whole * distributed.world_size())).backward()
                for name, value in losses.items():
                    totals[name] = totals.get(name, 0) + value.detach() * (weight / whole)
        except torch.cuda.OutOfMemoryError:
            return None
        return totals

    def result(self) -> dict[str, Tensor]:
        """Returns the model's state dict, with the parameters' moving average if there is one."""
        return self._model.state_dict() | dict(zip(self._parameters, self._average, strict=False))

    def saver(self, path: Path) -> Callable[[], None]:
        """Copies the state, and returns a function that saves the copy while training continues."""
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
        model, optimiser = {}, self._optimiser.state_dict()
        parameters = list(self._parameters.values())
        for key, value in tensors.items():
            kind, name = key.split("/", 1)
            if kind == "model":
                model[name] = value
            elif kind == "average":
                self._average[int(name)].copy_(value)
            else:
                index, moment = name.split("/")
                if moment != "step":  # Fused AdamW needs a moment to have its parameter's strides.
                    value = torch.empty_like(parameters[int(index)]).copy_(value)
                optimiser["state"].setdefault(int(index), {})[moment] = value
        self._model.load_state_dict(model)
        self._optimiser.load_state_dict(optimiser)
        self.step = about["step"]
