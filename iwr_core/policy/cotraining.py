"""Batches that mix the demos with the steps kept from the prior."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learning.backbones.blocks import Arrays
from iwr_core.policy.config import PolicyConfig


@dataclass(frozen=True)
class Kept:
    prior: Steps
    indices: np.ndarray  # An index that appears twice is drawn twice as often.


def task_names(demos: Steps, prior: Steps | None) -> tuple[str, ...]:
    """Returns the instruction of each task id. All demos have id 0, and the prior's come after."""
    own = demos.entries[0].instruction
    return own, *sorted({entry.instruction for entry in prior.entries} - {own} if prior else ())


class CoTraining:
    """Draws batches for the paper's objective, alpha E_demos[log pi] + (1 - alpha) E_kept[log pi].

    Kept steps are drawn uniformly, never by weight, each with its history and its action chunk.
    Without kept steps, this is behaviour cloning.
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
        indices = rng.integers(len(self._demos), size=count)
        if kept is not None:
            indices = np.concatenate([indices, rng.choice(kept.indices, size - count)])
        is_demo = (np.arange(size) < count)[rows]
        of_demos, of_prior = indices[rows][is_demo], indices[rows][~is_demo]
        batch = self._demos.windows(of_demos, window) | {"tasks": np.zeros(len(of_demos), int)}
        if kept is not None:
            more = kept.prior.windows(of_prior, window)
            more["tasks"] = self._task_ids[kept.prior.episode[of_prior]]
            batch = {name: np.concatenate([batch[name], more[name]]) for name in batch}
        return self._scaling.apply(batch)
