"""Batches that mix the demos with the steps kept from the prior."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.policy.config import PolicyConfig


@dataclass(frozen=True)
class Kept:
    prior: Steps
    indices: np.ndarray


class CoTraining:
    """alpha mean_demos log pi + (1 - alpha) mean_kept log pi, by drawing the samples that way.

    Kept steps are drawn evenly, never by weight, and each brings its whole window along. With
    none kept, this is behaviour cloning.
    """

    def __init__(
        self, config: PolicyConfig, scaling: Scaling, demos: Steps, kept: Kept | None
    ) -> None:
        self._config, self._scaling, self._demos, self._kept = config, scaling, demos, kept
        demos.preload(np.arange(len(demos)), config.window)
        if kept is not None:
            kept.prior.preload(kept.indices, config.window)

    def __call__(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        window = self._config.window
        own = size if self._kept is None else int(rng.binomial(size, self._config.demo_share))
        batch = self._demos.windows(rng.integers(len(self._demos), size=own), window)
        if self._kept is not None:
            other = self._kept.prior.windows(rng.choice(self._kept.indices, size - own), window)
            batch = {name: np.concatenate([batch[name], other[name]]) for name in batch}
        return self._scaling.apply(batch)
