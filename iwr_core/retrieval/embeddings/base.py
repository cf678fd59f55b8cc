"""The base class of the embeddings, and the Gaussian helpers that the VAEs share."""

from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from iwr_core.common.errors import require
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps, Window
from iwr_core.learning.backbones.blocks import Arrays, Batch, Model
from iwr_core.learning.loop import Draw
from iwr_core.retrieval.embeddings.config import EmbeddingConfig

Read = Callable[[np.ndarray], Arrays]  # Returns the model's inputs at the given steps.


class Embedding(Model):
    """The paper's encoder f. It is trained on the prior alone, so it serves every new task."""

    trains: ClassVar[bool] = True
    needs_a_camera: ClassVar[bool] = False
    version: ClassVar[int] = 1  # Indexes record it. Raise it when the vectors change.

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__()
        self.config = config
        self.window = Window(
            config.history, config.horizon, config.vision.image_px, config.cameras, image_history=1
        )

    @classmethod
    def groups(cls, demos: Steps) -> np.ndarray | None:
        """Returns the part of the task that each step is in, if it can tell. Counted from 0."""
        return None

    def reader(self, steps: Steps, scaling: Scaling, cache: Path) -> Read:
        names, ignored = steps.store.action_space.state_names, self.config.ignored_states
        for start in ignored:
            require(
                any(name.startswith(start) for name in names),
                f"ignored_states has {start!r}, and no column begins so: {', '.join(names)}.",
            )
        seen = np.array([not name.startswith(ignored) for name in names])

        def read(indices: np.ndarray) -> Arrays:
            batch = scaling.apply(steps.windows(indices, self.window))
            return batch | {"states": batch["states"] * seen}

        return read

    def sampler(self, steps: Steps, read: Read) -> Draw:
        return lambda rng, size, rows: read(rng.integers(len(steps), size=size)[rows])

    def features(self, batch: Batch) -> Tensor:
        """Returns (n, d) vectors, to which `embed` may append the first action."""
        raise NotImplementedError

    def embed(self, batch: Batch) -> Tensor:
        appended = [batch["actions"][:, 0]] if self.config.append_action else []
        return torch.cat([self.features(batch), *appended], dim=1)


def gaussian(outputs: Tensor) -> tuple[Tensor, Tensor]:
    """Splits a layer's (n, 2 d) outputs into a mean and a log variance."""
    mean, log_variance = outputs.float().chunk(2, dim=1)
    return mean, log_variance.clamp(-20, 10)


def divergence(q: tuple[Tensor, Tensor], p: tuple[Tensor, Tensor]) -> Tensor:
    """Returns KL(q, p) of two diagonal Gaussians, summed over samples and dimensions."""
    log_ratio = q[1] - p[1]
    return (log_ratio.exp() + (q[0] - p[0]).square() / p[1].exp() - 1 - log_ratio).sum() / 2
