"""Behavior Retrieval's embedding: a VAE of the image, the state and the next few actions."""

import torch
from torch import Tensor, nn

from iwr_core.embeddings.base import Embedding
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.learning.blocks import Batch, mlp, randn_like, to_float_images
from iwr_core.learning.vision import ImageDecoder, ImageEncoder


class BehaviorRetrieval(Embedding):
    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        width, chunk_size = config.widths[-1], config.horizon * action_size
        self.vision = ImageEncoder(config.vision)
        self.encoder = mlp(self.vision.size + state_size + chunk_size, config.widths)
        self.posterior = nn.Linear(width, 2 * config.latent_size)
        self.decoder = mlp(config.latent_size, config.widths)
        self.to_image = ImageDecoder(width, config.vision)
        self.to_state = nn.Linear(width, state_size)
        self.to_actions = nn.Linear(width, chunk_size)

    def _encode(self, images: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        inputs = [self.vision(images), batch["states"][:, -1], batch["actions"].flatten(1)]
        mean, log_variance = self.posterior(self.encoder(torch.cat(inputs, dim=1))).chunk(2, dim=1)
        return mean, log_variance.clamp(-20, 10)

    def losses(self, batch: Batch, generator: torch.Generator) -> dict[str, Tensor]:
        """Squared errors are summed over each input's elements, as in the paper's code.

        A mean over them would be another model, in which the image no longer dominates.
        """
        images = to_float_images(batch["images"][:, -1, 0])
        mean, log_variance = self._encode(images, batch)
        decoded = self.decoder(mean + (log_variance / 2).exp() * randn_like(mean, generator))
        action_errors = self.to_actions(decoded).view_as(batch["actions"]) - batch["actions"]
        totals = {
            "image": (self.to_image(decoded) - (images + 1) / 2).square().sum(),
            "state": (self.to_state(decoded) - batch["states"][:, -1]).square().sum(),
            "action": (action_errors * batch["mask"][..., None]).square().sum(),
            "kl": (mean.square() + log_variance.exp() - 1 - log_variance).sum() / 2,
        }
        terms = {name: total / len(images) for name, total in totals.items()}
        weighted = self.config.image_weight * terms["image"] + self.config.kl_weight * terms["kl"]
        return {"loss": weighted + terms["state"] + terms["action"]} | terms

    def embed(self, batch: Batch) -> Tensor:
        mean, _ = self._encode(to_float_images(batch["images"][:, -1, 0]), batch)
        return (
            torch.cat([mean, batch["actions"][:, 0]], dim=1) if self.config.append_action else mean
        )
