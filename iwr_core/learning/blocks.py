"""Small building blocks."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

Batch = dict[str, Tensor]


def mlp(inputs: int, widths: Sequence[int]) -> nn.Sequential:
    """Linear layers, each followed by a ReLU."""
    layers = (
        layer
        for before, after in itertools.pairwise([inputs, *widths])
        for layer in (nn.Linear(before, after), nn.ReLU())
    )
    return nn.Sequential(*layers)


def to_float_images(images: Tensor) -> Tensor:
    """(n, side, side, 3) uint8 to (n, 3, side, side) in [-1, 1], channels last in memory."""
    return images.permute(0, 3, 1, 2).float().mul_(2 / 255).sub_(1)


def randn_like(tensor: Tensor, generator: torch.Generator) -> Tensor:
    return torch.randn(tensor.shape, generator=generator, device=tensor.device)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Weights made inside depend on `seed` alone, and the caller's random state is kept."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
