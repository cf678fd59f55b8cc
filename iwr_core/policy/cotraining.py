"""Batches that mix the demos with the steps kept from the prior."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning.blocks import Arrays
from iwr_core.policy.config import PolicyConfig


@dataclass(frozen=True)
class Kept:
    prior: Steps
    indices: np.ndarray  # One that is there twice is drawn twice as often.


def task_names(demos: Steps, prior: Steps | None) -> tuple[str, ...]:
    """A task's id is its place here. All demos have id 0, and kept steps their instruction's."""
    own = demos.entries[0].instruction
    return own, *sorted({entry.instruction for entry in prior.entries} - {own} if prior else ())


class CoTraining:
    """alpha mean_demos log pi + (1 - alpha) mean_kept log pi, by drawing the samples that way.

    Kept steps are drawn evenly, never by weight, and each brings its whole window along. With
    none kept, this is behaviour cloning.
    """

    def __init__(
        self,
        config: PolicyConfig,
        scaling: Scaling,
        demos: Steps,
        kept: Kept | None,
        tasks: tuple[str, ...] = (),
    ) -> None:
        self._config, self._scaling, self._demos, self._kept = config, scaling, demos, kept
        demos.preload(np.arange(len(demos)), config.window)
        if kept is not None:
            kept.prior.preload(kept.indices, config.window)
            ids = {name: number for number, name in enumerate(tasks)}
            self._task_ids = np.array([ids.get(e.instruction, 0) for e in kept.prior.entries])

    def __call__(self, rng: np.random.Generator, size: int, rows: slice = slice(None)) -> Arrays:
        window, kept = self._config.window, self._kept
        count = size if kept is None else int(rng.binomial(size, self._config.demo_share))
        indices, own = rng.integers(len(self._demos), size=count), (np.arange(size) < count)[rows]
        if kept is not None:
            indices = np.concatenate([indices, rng.choice(kept.indices, size - count)])
        mine, others = indices[rows][own], indices[rows][~own]
        batch = self._demos.windows(mine, window) | {"tasks": np.zeros(len(mine), int)}
        if kept is not None:
            more = kept.prior.windows(others, window)
            more["tasks"] = self._task_ids[kept.prior.episode[others]]
            batch = {name: np.concatenate([batch[name], more[name]]) for name in batch}
        return self._scaling.apply(batch)
