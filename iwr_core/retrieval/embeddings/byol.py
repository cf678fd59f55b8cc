"""BYOL: an image encoder that learns to give two augmented copies of a frame the same vector."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.learning import augment
from iwr_core.learning.backbones.blocks import Batch, Noise, to_float_images
from iwr_core.learning.backbones.vision import trunk
from iwr_core.retrieval.embeddings.base import Embedding
from iwr_core.retrieval.embeddings.config import EmbeddingConfig

# These are VINN's augmentations, without greyscale and flips, which the paper leaves out.
MIN_AREA = 0.6
JITTER, JITTER_CHANCE = (0.8, 0.8, 0.8, 0.2), 0.3
BLUR_CHANCE = 0.2
TARGET_DECAY = 0.99


def _head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Linear(width, outputs)
    )


def _augmented(images: Tensor, draws: Tensor) -> Tensor:
    """Crops, jitters and blurs at random. `draws` (n, 9) are uniform from 0 to 1."""
    areas = MIN_AREA + (1 - MIN_AREA) * draws[:, 0]
    images = augment.crop(images, areas.sqrt(), 2 * draws[:, 1:3] - 1)
    jittered = augment.jitter(images, (2 * draws[:, 3:7] - 1) * draws.new_tensor(JITTER))
    images = torch.where(draws[:, 7, None, None, None] < JITTER_CHANCE, jittered, images)
    return torch.where(draws[:, 8, None, None, None] < BLUR_CHANCE, augment.blur(images), images)


class Byol(Embedding):
    """All cameras share the networks, and their vectors are averaged."""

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
        views = torch.cat([_augmented(images, draws[:, 0]), _augmented(images, draws[:, 1])])
        with torch.no_grad():
            wanted = self.target(views).roll(len(images), dims=0)  # Each copy predicts the other.
        cosines = functional.cosine_similarity(self.predictor(self.online(views)), wanted)
        return {"loss": 2 * (2 - 2 * cosines).mean()}

    @torch.no_grad()
    def after_step(self) -> None:
        torch._foreach_lerp_(
            list(self.target.parameters()), list(self.online.parameters()), 1 - TARGET_DECAY
        )

    def features(self, batch: Batch) -> Tensor:
        """`byol` takes the projection, and `byol-features` the backbone's output before it."""
        network = self.online[0] if self.config.name == "byol-features" else self.online
        vectors = network(to_float_images(batch["images"]))
        return vectors.unflatten(0, (len(batch["images"]), -1)).mean(dim=1)
