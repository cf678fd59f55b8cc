"""Describes every pixel of a frame, by frozen DINOv2 patches for shape and by colour for detail."""

import functools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.learners.warp.perception.config import PATCH_PX, FeatureConfig
from iwr_core.learning.backbones.dino import as_published, from_published, normalised, pretrained
from iwr_core.learning.threads import fit_threads

SHAPES, COLOURS = 24, 24  # How many channels describe each.
CHANNELS = SHAPES + COLOURS
_SIDE_PX = 128
_NETWORK = "network."
_BRIGHTNESS = 0.35  # Its weight against hue. It is low, so that a shadow changes little.


def sample(maps: Tensor, at: Tensor) -> Tensor:
    """Interpolates (n, channels, h, w) maps at (n, a, b, 2) places. Outside a map, it gives 0."""
    return functional.grid_sample(maps, at, align_corners=False)


class Raw(NamedTuple):
    patches: Tensor  # (1, DINOv2's width, rows, columns)
    colours: Tensor  # (1, 3, side, side)


class Describer(nn.Module):
    mean: Tensor
    components: Tensor
    palette: Tensor
    softness: Tensor

    def __init__(self, network: Any, config: FeatureConfig, shapes: int = SHAPES) -> None:
        super().__init__()
        self.network, self._size = network.eval(), (config.width_px, config.height_px)
        width = network.config.hidden_size
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("components", torch.zeros(width, shapes))
        self.register_buffer("palette", torch.zeros(COLOURS, 3))
        self.register_buffer("softness", torch.ones(()))

    @classmethod
    def download(cls, config: FeatureConfig, section: str, shapes: int = SHAPES) -> "Describer":
        """`section` is the key of these settings under a preset's `policy`."""
        network = pretrained(config.model, f"policy.{section}.model")
        network.encoder.layer = network.encoder.layer[: config.layers]
        return cls(network, config, shapes)

    @property
    def architecture(self) -> str:
        about = self.network.config.to_diff_dict()
        about = {k: v for k, v in about.items() if not k.startswith(("_", "out_", "stage_"))}
        return json.dumps(about | {"num_hidden_layers": len(self.network.encoder.layer)})

    def tensors(self) -> dict[str, Tensor]:
        network = {_NETWORK + name: tensor for name, tensor in self._published.items()}
        return network | dict(self.named_buffers(recurse=False))

    @functools.cached_property
    def _published(self) -> dict[str, Tensor]:
        return as_published(self.network)

    @classmethod
    def load(
        cls, architecture: str, config: FeatureConfig, tensors: dict[str, Tensor]
    ) -> "Describer":
        own = {n.removeprefix(_NETWORK): t for n, t in tensors.items() if n.startswith(_NETWORK)}
        describer = cls(
            from_published(json.loads(architecture), own), config, tensors["components"].shape[1]
        )
        for name, buffer in describer.named_buffers(recurse=False):
            buffer.copy_(tensors[name])
        return describer

    def raw(self, image: np.ndarray) -> Raw:
        """Takes a stored frame as uint8 RGB. The network may be on any device."""
        fit_threads()
        large = torch.from_numpy(cv2.resize(image, self._size, interpolation=cv2.INTER_CUBIC))
        large = large.to(self.network.device).permute(2, 0, 1)[None] / 255
        columns, rows = (side // PATCH_PX for side in self._size)
        hidden = self.network.embeddings(normalised(large))
        for layer in self.network.encoder.layer:
            hidden = layer(hidden)
        tokens = functional.layer_norm(hidden[0, -rows * columns :], hidden.shape[-1:]).cpu()
        small = cv2.resize(image, (_SIDE_PX, _SIDE_PX), interpolation=cv2.INTER_AREA)
        logs = (torch.from_numpy(small).permute(2, 0, 1)[None] + 10.0).log()
        colours = logs - (1 - _BRIGHTNESS) * logs.mean(dim=1, keepdim=True)
        return Raw(tokens.T.reshape(1, -1, rows, columns), colours)

    def adapt(self, frames: Sequence[Raw], places: Sequence[Tensor], seed: int) -> None:
        """Chooses the channels that best describe each frame at its (n, 2) places."""
        patches, colours = (
            torch.cat(
                [sample(m, at[None, None])[0, :, 0].T for m, at in zip(maps, places, strict=True)]
            )
            for maps in zip(*frames, strict=True)
        )
        self.mean = patches.mean(dim=0)
        shapes = self.components.shape[1]
        variances, axes = (part[..., -shapes:] for part in torch.linalg.eigh(patches.T.cov()))
        variances = variances.clamp(min=1e-6)
        self.components = axes / variances**0.25 / variances.sqrt().sum().sqrt()  # Half whitened.
        noisy = colours.numpy() + np.random.default_rng(seed).normal(0, 0.005, colours.shape)
        self.palette = torch.from_numpy(kmeans2(noisy, COLOURS, minit="++", seed=seed)[0]).float()
        self.softness = 4 * torch.cdist(colours, self.palette).amin(dim=1).square().mean() + 1e-4

    @torch.no_grad()
    def forward(self, image: np.ndarray) -> Tensor:
        return self.describe(self.raw(image))

    def describe(self, frame: Raw) -> Tensor:
        """Returns (1, channels, side, side), with the colours last."""
        shapes = (frame.patches.movedim(1, -1) - self.mean) @ self.components
        shapes = functional.interpolate(shapes.movedim(-1, 1), _SIDE_PX, mode="bilinear")
        distances = torch.cdist(self.palette, frame.colours[0].flatten(1).T)
        colours = (-distances.square() / self.softness).softmax(dim=0)
        return torch.cat([shapes, colours.view(1, COLOURS, _SIDE_PX, _SIDE_PX)], dim=1)
