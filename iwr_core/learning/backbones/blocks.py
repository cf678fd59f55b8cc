"""The base class of every trained model, its source of noise, and small building blocks."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

Arrays = dict[str, np.ndarray]
Batch = dict[str, Tensor]


class Noise:
    """Random numbers for some rows of a batch, which are the same however the batch is split."""

    def __init__(
        self, seed: int, device: torch.device, size: int, rows: slice = slice(None)
    ) -> None:
        self._generator = torch.Generator(device).manual_seed(seed)
        self._device, self._size, self._rows = device, size, rows

    def normal(self, *shape: int) -> Tensor:
        """Returns (rows, *shape) standard normal numbers."""
        whole = torch.randn(self._size, *shape, generator=self._generator, device=self._device)
        return whole[self._rows]

    def uniform(self, *shape: int) -> Tensor:
        """Returns (rows, *shape) uniform numbers in [0, 1)."""
        whole = torch.rand(self._size, *shape, generator=self._generator, device=self._device)
        return whole[self._rows]


class Model(nn.Module):
    """A network with a loss, which the training loop can train."""

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        """Returns scalars to log. The one named "loss" is minimised."""
        raise NotImplementedError

    def count(self, batch: Batch) -> float:
        """Returns how many terms the loss averages, which weights the parts of a split batch."""
        return len(next(iter(batch.values())))

    def after_step(self) -> None:
        """Called after the optimiser has updated the parameters."""


def mlp(inputs: int, widths: Sequence[int]) -> nn.Sequential:
    """Linear layers, each followed by a ReLU."""
    layers: list[nn.Module] = []
    for before, after in itertools.pairwise([inputs, *widths]):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return nn.Sequential(*layers)


def to_float_images(images: Tensor) -> Tensor:
    """Converts (..., side, side, 3) uint8 to (n, 3, side, side) in [-1, 1], channels last."""
    return images.flatten(0, -4).permute(0, 3, 1, 2).float().mul_(2 / 255).sub_(1)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Parameters created in the block depend only on `seed`. The caller's random state is kept."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
