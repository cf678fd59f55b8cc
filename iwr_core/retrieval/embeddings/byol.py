"""BYOL: an image encoder that learns to give two changed copies of a frame the same vector."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.embeddings.base import Embedding
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.learning import augment
from iwr_core.learning.blocks import Batch, Noise, to_float_images
from iwr_core.learning.vision import trunk

# As in VINN, less its greyscale and flips, which the paper leaves out.
LEAST_AREA = 0.6
JITTER, JITTER_CHANCE = (0.8, 0.8, 0.8, 0.2), 0.3
BLUR_CHANCE = 0.2
TARGET_DECAY = 0.99


def _head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Linear(width, outputs)
    )


def _changed(images: Tensor, draws: Tensor) -> Tensor:
    """`draws` (n, 9) are uniform from 0 to 1."""
    areas = LEAST_AREA + (1 - LEAST_AREA) * draws[:, 0]
    images = augment.crop(images, areas.sqrt(), 2 * draws[:, 1:3] - 1)
    jittered = augment.jitter(images, (2 * draws[:, 3:7] - 1) * draws.new_tensor(JITTER))
    images = torch.where(draws[:, 7, None, None, None] < JITTER_CHANCE, jittered, images)
    return torch.where(draws[:, 8, None, None, None] < BLUR_CHANCE, augment.blur(images), images)


class Byol(Embedding):
    """A step's vector is the projection. All cameras share the networks, and are averaged."""

    needs_a_camera = True

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        (convolutions, size), width = trunk(config.vision), config.widths[-1]
        pooled = nn.Sequential(convolutions, nn.AdaptiveAvgPool2d(1), nn.Flatten())
        self.online = nn.Sequential(pooled, _head(size, width, config.latent_size))
        self.predictor = _head(config.latent_size, width, config.latent_size)
        self.target = copy.deepcopy(self.online).requires_grad_(False)

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        images = to_float_images(batch["images"])
        draws = noise.uniform(len(self.config.cameras), 2, 9).flatten(0, 1)
        views = torch.cat([_changed(images, draws[:, 0]), _changed(images, draws[:, 1])])
        with torch.no_grad():
            wanted = self.target(views).roll(len(images), dims=0)  # the other copy's
        cosines = functional.cosine_similarity(self.predictor(self.online(views)), wanted)
        return {"loss": 2 * (2 - 2 * cosines).mean()}

    @torch.no_grad()
    def after_step(self) -> None:
        torch._foreach_lerp_(
            list(self.target.parameters()), list(self.online.parameters()), 1 - TARGET_DECAY
        )

    def _encode(self, images: Tensor) -> Tensor:
        return self.online(images)

    def features(self, batch: Batch) -> Tensor:
        vectors = self._encode(to_float_images(batch["images"]))
        return vectors.unflatten(0, (len(batch["images"]), -1)).mean(dim=1)


class ByolFeatures(Byol):
    """A step's vector is the trunk's output."""

    def _encode(self, images: Tensor) -> Tensor:
        return self.online[0](images)
