"""Small building blocks."""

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
        """(rows, *shape)"""
        whole = torch.randn(self._size, *shape, generator=self._generator, device=self._device)
        return whole[self._rows]

    def uniform(self, *shape: int) -> Tensor:
        """(rows, *shape), from 0 up to 1."""
        whole = torch.rand(self._size, *shape, generator=self._generator, device=self._device)
        return whole[self._rows]


class Model(nn.Module):
    """What the training loop trains."""

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        """Scalars to log. The one named "loss" is minimised."""
        raise NotImplementedError

    def count(self, batch: Batch) -> float:
        """How many things the loss is a mean over, by which the parts of a batch are weighed."""
        return len(next(iter(batch.values())))

    def after_step(self) -> None:
        """Called when the optimiser has moved the weights."""


def mlp(inputs: int, widths: Sequence[int]) -> nn.Sequential:
    """Linear layers, each followed by a ReLU."""
    layers = (
        layer
        for before, after in itertools.pairwise([inputs, *widths])
        for layer in (nn.Linear(before, after), nn.ReLU())
    )
    return nn.Sequential(*layers)


def to_float_images(images: Tensor) -> Tensor:
    """(..., side, side, 3) uint8 to (n, 3, side, side) in [-1, 1], channels last in memory."""
    return images.flatten(0, -4).permute(0, 3, 1, 2).float().mul_(2 / 255).sub_(1)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Weights made inside depend on `seed` alone, and the caller's random state is kept."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
