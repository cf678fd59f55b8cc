"""Images to keypoints, and vectors back to images.

Every network uses GroupNorm: a moving average of the weights does not track BatchNorm's statistics.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.learning.config import VisionConfig


def _conv(before: int, after: int, kernel: int, stride: int = 1, groups: int = 32) -> nn.Sequential:
    convolution = nn.Conv2d(before, after, kernel, stride, kernel // 2, bias=False)
    return nn.Sequential(convolution, nn.GroupNorm(groups, after))


class _Residual(nn.Module):
    def __init__(self, before: int, after: int, stride: int = 1) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _conv(before, after, 3, stride), nn.ReLU(inplace=True), _conv(after, after, 3)
        )
        same = (before, stride) == (after, 1)
        self.skip = nn.Identity() if same else _conv(before, after, 1, stride)

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(self.body(x) + self.skip(x))


def _resnet18() -> tuple[nn.Sequential, int]:
    layers = [_conv(3, 64, 7, stride=2), nn.ReLU(inplace=True), nn.MaxPool2d(3, 2, 1)]
    for before, after, stride in ((64, 64, 1), (64, 128, 2), (128, 256, 2), (256, 512, 2)):
        layers += [_Residual(before, after, stride), _Residual(after, after)]
    return nn.Sequential(*layers), 512


def _small() -> tuple[nn.Sequential, int]:
    layers = [
        nn.Conv2d(3, 16, 4, 2, 1),
        nn.ReLU(inplace=True),
        _conv(16, 32, 3, 2, groups=4),
        nn.ReLU(inplace=True),
    ]
    return nn.Sequential(*layers, _conv(32, 32, 3, groups=4), nn.ReLU(inplace=True)), 32


class ImageEncoder(nn.Module):
    """A convolutional trunk and a spatial softmax: the expected x and y of each keypoint."""

    def __init__(self, config: VisionConfig) -> None:
        super().__init__()
        self.trunk, channels = _resnet18() if config.network == "resnet18" else _small()
        self.keypoints = nn.Conv2d(channels, config.keypoints, 1)
        self.size = 2 * config.keypoints

    def forward(self, images: Tensor) -> Tensor:
        maps = self.keypoints(self.trunk(images))  # (n, keypoints, height, width)
        axes = (torch.linspace(-1, 1, side, device=maps.device) for side in maps.shape[2:])
        grid = torch.cartesian_prod(*axes)  # (height * width, 2)
        return (maps.flatten(2).softmax(dim=2) @ grid).flatten(1)


class ImageDecoder(nn.Module):
    """The encoder's trunk in reverse, with nearest upsampling. It gives images in [0, 1]."""

    def __init__(self, inputs: int, config: VisionConfig) -> None:
        super().__init__()
        self._side = config.image_px
        up = nn.Upsample(scale_factor=2)
        layers: list[nn.Module] = []
        if config.network == "resnet18":
            channels, start = 512, math.ceil(self._side / 32)
            for before, after in ((512, 256), (256, 128), (128, 64), (64, 64)):
                layers += [_Residual(before, before), up, _Residual(before, after)]
            layers += [up, nn.Conv2d(64, 3, 3, padding=1)]
        else:
            channels, start = 32, math.ceil(self._side / 8)
            layers += [nn.ReLU(), up, _conv(32, 32, 3, groups=4), nn.ReLU(inplace=True)]
            layers += [nn.Conv2d(32, 3 * 16, 1), nn.PixelShuffle(4)]
        self.seed = nn.Sequential(
            nn.Linear(inputs, channels * start * start), nn.Unflatten(1, (channels, start, start))
        )
        self.trunk = nn.Sequential(*layers)

    def forward(self, features: Tensor) -> Tensor:
        images = self.trunk(self.seed(features).contiguous(memory_format=torch.channels_last))
        if images.shape[-1] != self._side:
            images = functional.interpolate(images, self._side, mode="bilinear")
        return images.sigmoid()
