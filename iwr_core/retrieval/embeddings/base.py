"""What every embedding provides."""

from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps, Window
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.learning.blocks import Arrays, Batch, Model
from iwr_core.learning.loop import Draw

Read = Callable[[np.ndarray], Arrays]  # the model's inputs at these steps


class Embedding(Model):
    """It is trained on the prior alone, so that one encoder serves every new task."""

    trains: ClassVar[bool] = True
    needs_a_camera: ClassVar[bool] = False

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__()
        self.config = config
        self.window = Window(
            config.history, config.horizon, config.vision.image_px, config.cameras, image_history=1
        )

    def reader(self, steps: Steps, scaling: Scaling, cache: Path) -> Read:
        return lambda indices: scaling.apply(steps.windows(indices, self.window))

    def sampler(self, steps: Steps, read: Read) -> Draw:
        return lambda rng, size, rows: read(rng.integers(len(steps), size=size)[rows])

    def features(self, batch: Batch) -> Tensor:
        """(n, d)"""
        raise NotImplementedError

    def embed(self, batch: Batch) -> Tensor:
        appended = [batch["actions"][:, 0]] if self.config.append_action else []
        return torch.cat([self.features(batch), *appended], dim=1)


def gaussian(outputs: Tensor) -> tuple[Tensor, Tensor]:
    """A layer's (n, 2 d) outputs as a mean and a log variance."""
    mean, log_variance = outputs.float().chunk(2, dim=1)
    return mean, log_variance.clamp(-20, 10)


def divergence(q: tuple[Tensor, Tensor], p: tuple[Tensor, Tensor]) -> Tensor:
    """KL(q, p) of two such Gaussians, summed over everything."""
    log_ratio = q[1] - p[1]
    return (log_ratio.exp() + (q[0] - p[0]).square() / p[1].exp() - 1 - log_ratio).sum() / 2
