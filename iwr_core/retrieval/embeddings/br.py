"""Behavior Retrieval's embedding: a VAE of the images, the state and the next few actions."""

import torch
from torch import Tensor, nn

from iwr_core.learning.backbones.blocks import Batch, Noise, mlp, to_float_images
from iwr_core.learning.backbones.vision import CameraEncoders, ImageDecoder
from iwr_core.retrieval.embeddings.base import Embedding, divergence, gaussian
from iwr_core.retrieval.embeddings.config import EmbeddingConfig, TransformerConfig


class _ActionTransformer(nn.Module):
    """Maps (n, steps, inputs) to (n, steps, outputs), with a token for each step."""

    def __init__(self, config: TransformerConfig, steps: int, inputs: int, outputs: int) -> None:
        super().__init__()
        width = config.width
        self.entry, self.exit = nn.Linear(inputs, width), nn.Linear(width, outputs)
        self.positions = nn.Parameter(0.02 * torch.randn(steps, width))
        shape = width, config.heads, 4 * width, 0, "gelu"
        layers = [
            nn.TransformerEncoderLayer(*shape, batch_first=True, norm_first=True)
            for _ in range(config.layers)
        ]
        self.layers = nn.Sequential(*layers, nn.LayerNorm(width))

    def forward(self, tokens: Tensor) -> Tensor:
        return self.exit(self.layers(self.entry(tokens) + self.positions))


class BehaviorRetrieval(Embedding):
    channels = 3

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        width, horizon, transformer = config.widths[-1], config.horizon, config.action_transformer
        states_size = config.history * state_size
        token_size = transformer.outputs if transformer else action_size
        self.vision = CameraEncoders(config.vision, len(config.cameras), self.channels)
        self.from_states = mlp(states_size, [config.state_width] if config.state_width else [])
        self.from_actions: nn.Module = nn.Identity()
        inputs = self.vision.size + (config.state_width or states_size) + horizon * token_size
        self.encoder = mlp(inputs, config.widths)
        self.posterior = nn.Linear(width, 2 * config.latent_size)
        self.decoder = mlp(config.latent_size, config.widths)
        self.to_images = nn.ModuleList(
            ImageDecoder(width, config.vision, self.channels) for _ in config.cameras
        )
        self.to_states = nn.Linear(width, states_size)
        self.to_actions = nn.Sequential(
            nn.Linear(width, horizon * token_size), nn.Unflatten(1, (horizon, token_size))
        )
        if transformer:
            self.from_actions = _ActionTransformer(transformer, horizon, action_size, token_size)
            self.to_actions.append(
                _ActionTransformer(transformer, horizon, token_size, action_size)
            )

    def views(self, batch: Batch) -> list[Tensor]:
        """Returns (n, channels, side, side) images for each camera."""
        return [to_float_images(frames) for frames in batch["images"].unbind(dim=2)]

    def view_errors(self, decoded: Tensor, view: Tensor) -> Tensor:
        return decoded.sigmoid() - (view + 1) / 2

    def _encode(self, views: list[Tensor], batch: Batch) -> tuple[Tensor, Tensor]:
        states = self.from_states(batch["states"].flatten(1))
        actions = self.from_actions(batch["actions"]).flatten(1)
        inputs = torch.cat([*self.vision.features(views), states, actions], dim=1)
        return gaussian(self.posterior(self.encoder(inputs)))

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        """Squared errors are summed over each input's elements, as in the paper's code.

        A mean over them would give a different model, in which the image no longer dominates.
        """
        views = self.views(batch)
        mean, log_variance = self._encode(views, batch)
        decoded = self.decoder(mean + (log_variance / 2).exp() * noise.normal(mean.shape[1]))
        action_errors = self.to_actions(decoded) - batch["actions"]
        zero = mean.new_zeros(())
        image_errors = (
            self.view_errors(decoder(decoded), view).square().sum()
            for decoder, view in zip(self.to_images, views, strict=True)
        )
        totals = {
            "image": sum(image_errors, zero),
            "state": (self.to_states(decoded) - batch["states"].flatten(1)).square().sum(),
            "action": (action_errors * batch["mask"][..., None]).square().sum(),
            "kl": divergence((mean, log_variance), (zero, zero)),
        }
        terms = {name: total / len(mean) for name, total in totals.items()}
        weighted = self.config.image_weight * terms["image"] + self.config.kl_weight * terms["kl"]
        return {"loss": weighted + terms["state"] + terms["action"]} | terms

    def features(self, batch: Batch) -> Tensor:
        return self._encode(self.views(batch), batch)[0]
