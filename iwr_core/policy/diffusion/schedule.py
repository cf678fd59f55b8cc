"""The cosine noise schedule, and the DDIM and DDPM samplers.

They give the same bits as diffusers' schedulers, which take a second to import in every process.
"""

import itertools
import math
from collections.abc import Callable

import torch
from torch import Tensor

from iwr_core.policy.diffusion.config import DiffusionConfig


class Schedule:
    def __init__(self, config: DiffusionConfig) -> None:
        self._config, count = config, config.noise_steps
        curve = (math.cos((n / count + 0.008) / 1.008 * math.pi / 2) ** 2 for n in range(count + 1))
        betas = [min(1 - after / before, 0.999) for before, after in itertools.pairwise(curve)]
        self._signal = (1 - torch.tensor(betas)).cumprod(dim=0)  # Its share of the variance.

    def noised(self, chunks: Tensor, noise: Tensor, steps: Tensor) -> Tensor:
        self._signal = self._signal.to(chunks.device)
        signal = self._signal[steps][:, None, None]
        return signal**0.5 * chunks + (1 - signal) ** 0.5 * noise

    def sample(
        self, denoise: Callable[[Tensor, int], Tensor], chunks: Tensor, generator: torch.Generator
    ) -> Tensor:
        """`chunks` is pure noise. `denoise` takes noisy chunks and their step."""
        config = self._config
        stride = config.noise_steps // config.sampling_steps
        for step in range(config.noise_steps - 1, -1, -stride):
            signal = self._signal[step]
            then = self._signal[step - stride] if step >= stride else torch.tensor(1.0)
            output = denoise(chunks, step)
            if config.predicts == "noise":
                clean, noise = (chunks - (1 - signal) ** 0.5 * output) / signal**0.5, output
            else:
                clean, noise = output, (chunks - signal**0.5 * output) / (1 - signal) ** 0.5
            clean = clean.clamp(-1, 1)
            if config.sampler == "ddim":
                chunks = then**0.5 * clean + (1 - then) ** 0.5 * noise
                continue
            alpha = signal / then
            of_clean = then**0.5 * (1 - alpha) / (1 - signal)
            chunks = of_clean * clean + alpha**0.5 * (1 - then) / (1 - signal) * chunks
            if step > 0:
                variance = ((1 - then) / (1 - signal) * (1 - alpha)).clamp(min=1e-20)
                fresh = torch.randn(chunks.shape, generator=generator, device=chunks.device)
                chunks = chunks + variance**0.5 * fresh
        return chunks
