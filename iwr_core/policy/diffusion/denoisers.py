"""Denoising networks. Each maps a noisy chunk (n, horizon, actions) and a condition to a chunk."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from iwr_core.policy.diffusion.config import UNET_GROUPS

KERNEL = 5
STEP_SIZE = 128


class StepEncoder(nn.Module):
    """Encodes the diffusion step as sinusoids, and passes them through an MLP."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.mlp = nn.Sequential(
            nn.Linear(STEP_SIZE, hidden), nn.Mish(), nn.Linear(hidden, STEP_SIZE)
        )

    def forward(self, steps: Tensor) -> Tensor:
        exponents = torch.linspace(0, -math.log(10_000), STEP_SIZE // 2, device=steps.device)
        angles = steps[:, None] * exponents.exp()
        return self.mlp(torch.cat([angles.sin(), angles.cos()], dim=1))


def _unit(before: int, after: int) -> nn.Sequential:
    convolution = nn.Conv1d(before, after, KERNEL, padding=KERNEL // 2)
    return nn.Sequential(convolution, nn.GroupNorm(UNET_GROUPS, after), nn.Mish())


class _FilmBlock(nn.Module):
    def __init__(self, before: int, after: int, condition_size: int) -> None:
        super().__init__()
        self.first, self.second = _unit(before, after), _unit(after, after)
        self.film = nn.Sequential(nn.Mish(), nn.Linear(condition_size, 2 * after))
        self.skip = nn.Identity() if before == after else nn.Conv1d(before, after, 1)

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        scale, bias = self.film(condition)[..., None].chunk(2, dim=1)
        return self.second(scale * self.first(x) + bias) + self.skip(x)


class _Level(nn.Module):
    """One resolution level of the U-Net, which is two FiLM blocks."""

    def __init__(self, before: int, after: int, condition_size: int) -> None:
        super().__init__()
        self.first = _FilmBlock(before, after, condition_size)
        self.second = _FilmBlock(after, after, condition_size)

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        return self.second(self.first(x, condition), condition)


class UNet(nn.Module):
    """A temporal U-Net conditioned by FiLM. As in Chi et al.'s code, the top skip is unused."""

    def __init__(self, action_size: int, condition_size: int, widths: Sequence[int]) -> None:
        super().__init__()
        down = itertools.pairwise([action_size, *widths])
        up = list(itertools.pairwise(reversed(widths)))
        self.down = nn.ModuleList(_Level(a, b, condition_size) for a, b in down)
        self.halve = nn.ModuleList(nn.Conv1d(w, w, 3, stride=2, padding=1) for w in widths[:-1])
        self.middle = _Level(widths[-1], widths[-1], condition_size)
        self.up = nn.ModuleList(_Level(2 * a, b, condition_size) for a, b in up)
        self.stretch = nn.ModuleList(
            nn.ConvTranspose1d(b, b, 4, stride=2, padding=1) for _, b in up
        )
        self.head = nn.Sequential(_unit(widths[0], widths[0]), nn.Conv1d(widths[0], action_size, 1))

    def forward(self, chunk: Tensor, condition: Tensor) -> Tensor:
        x, skips = chunk.transpose(1, 2), []
        for level, halve in zip(self.down, [*self.halve, nn.Identity()], strict=True):
            skips.append(level(x, condition))
            x = halve(skips[-1])
        x = self.middle(x, condition)
        for level, stretch in zip(self.up, self.stretch, strict=True):
            x = stretch(level(torch.cat([x, skips.pop()], dim=1), condition))
        return self.head(x).transpose(1, 2)


class ResidualMlp(nn.Module):
    """A denoiser small enough to train on a CPU."""

    def __init__(self, chunk_size: int, condition_size: int, widths: Sequence[int]) -> None:
        super().__init__()
        trunk = widths[0]
        self.entry = nn.Linear(chunk_size + condition_size, trunk)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(trunk), nn.Linear(trunk, w), nn.SiLU(), nn.Linear(w, trunk))
            for w in widths
        )
        self.head = nn.Linear(trunk, chunk_size)

    def forward(self, chunk: Tensor, condition: Tensor) -> Tensor:
        x = self.entry(torch.cat([chunk.flatten(1), condition], dim=1))
        for block in self.blocks:
            x = x + block(x)
        return self.head(x).view_as(chunk)
