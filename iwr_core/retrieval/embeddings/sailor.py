"""SAILOR's embedding: a VAE of a skill, which is a few steps of observations and actions."""

import numpy as np
import torch
from torch import Tensor, nn

from iwr_core.data.store.steps import Steps, Window
from iwr_core.learning.backbones.blocks import Arrays, Batch, Noise, mlp, to_float_images
from iwr_core.learning.backbones.vision import CameraEncoders
from iwr_core.learning.loop import Draw
from iwr_core.retrieval.embeddings.base import Embedding, Read, divergence, gaussian
from iwr_core.retrieval.embeddings.config import EmbeddingConfig

_OTHER = "other "  # The prefix of the names of the second window's arrays.


def _head(inputs: int, widths: tuple[int, ...], outputs: int) -> nn.Sequential:
    return mlp(inputs, widths).append(nn.Linear(widths[-1], outputs))


def _observations(vision: CameraEncoders, batch: Batch) -> Tensor:
    """Returns (n, steps, size): each step's image features, followed by its state."""
    views = (to_float_images(frames) for frames in batch["images"].unbind(dim=2))
    features = (f.unflatten(0, batch["states"].shape[:2]) for f in vision.features(views))
    return torch.cat([*features, batch["states"]], dim=2)


class Sailor(Embedding):
    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        skill, latent, horizon = config.skill, config.latent_size, config.horizon
        self.window = Window(1, horizon, config.vision.image_px, config.cameras, future=horizon - 1)
        self.vision = CameraEncoders(config.vision, len(config.cameras))
        seen_size = self.vision.size + state_size
        self.encoder = nn.LSTM(seen_size + action_size, skill.lstm_size, batch_first=True)
        self.posterior = _head(skill.lstm_size, config.widths, 2 * latent)
        self.decoder_vision = CameraEncoders(config.vision, len(config.cameras))
        self.decoder = nn.LSTM(seen_size + latent, skill.lstm_size, batch_first=True)
        self.to_actions = _head(skill.lstm_size, config.widths, action_size)
        self.prior = _head(2 * seen_size, skill.prior_widths, 2 * latent)
        self.to_time = _head(2 * latent, skill.time_widths, 1)

    def sampler(self, steps: Steps, read: Read) -> Draw:
        """Each window comes with another of the same episode, and the time between them."""
        reach = self.config.skill.time_steps

        def draw(rng: np.random.Generator, size: int, rows: slice) -> Arrays:
            first = rng.integers(len(steps), size=size)
            other = rng.integers(steps.shifted(first, -reach), steps.shifted(first, reach) + 1)
            others = {_OTHER + name: array for name, array in read(other[rows]).items()}
            apart = abs(first - other)[rows].astype("float32")
            return read(first[rows]) | others | {"apart": apart}

        return draw

    def _encode(self, seen: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        outputs, _ = self.encoder(torch.cat([seen, batch["actions"]], dim=2))
        return gaussian(self.posterior(outputs[:, -1]))

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        with torch.no_grad():
            other = self.features({k: batch[_OTHER + k] for k in ("images", "states", "actions")})
        torch.clear_autocast_cache()  # The parameter casts cached above carry no gradient.
        seen = _observations(self.vision, batch)
        mean, log_variance = self._encode(seen, batch)
        skill = mean + (log_variance / 2).exp() * noise.normal(mean.shape[1])
        skills = skill[:, None].expand(-1, seen.shape[1], -1)
        outputs, _ = self.decoder(torch.cat([_observations(self.decoder_vision, batch), skills], 2))
        errors = (self.to_actions(outputs) - batch["actions"]) * batch["mask"][..., None]
        prior = gaussian(self.prior(torch.cat([seen[:, 0], seen[:, -1]], dim=1)))
        apart = self.to_time(torch.cat([mean, other], dim=1))[:, 0]
        totals = {
            "action": errors.square().sum(),
            "kl": divergence((mean, log_variance), prior),
            "time": (apart - batch["apart"]).square().sum(),
        }
        terms = {name: total / len(mean) for name, total in totals.items()}
        kl = self.config.kl_weight * terms["kl"]
        time = self.config.skill.time_weight * terms["time"]
        return {"loss": terms["action"] + (kl + time)} | terms

    def features(self, batch: Batch) -> Tensor:
        return self._encode(_observations(self.vision, batch), batch)[0]
