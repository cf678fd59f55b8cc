"""Encoders from images to keypoints, and decoders from vectors back to images.

Every network uses GroupNorm, as a moving average of parameters ignores BatchNorm's statistics.
"""

import itertools
import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.learning.config import VisionConfig


def _conv(before: int, after: int, kernel: int, stride: int = 1, groups: int = 32) -> nn.Sequential:
    """A narrow layer has fewer groups, so that each group still has two channels or more."""
    convolution = nn.Conv2d(before, after, kernel, stride, kernel // 2, bias=False)
    return nn.Sequential(convolution, nn.GroupNorm(math.gcd(groups, after // 2), after))


class _Residual(nn.Module):
    def __init__(self, before: int, after: int, stride: int = 1, bottleneck: bool = False) -> None:
        super().__init__()
        if bottleneck:
            narrow = after // 4
            self.body = nn.Sequential(
                *(_conv(before, narrow, 1), nn.ReLU(inplace=True)),
                *(_conv(narrow, narrow, 3, stride), nn.ReLU(inplace=True)),
                _conv(narrow, after, 1),
            )
        else:
            self.body = nn.Sequential(
                _conv(before, after, 3, stride), nn.ReLU(inplace=True), _conv(after, after, 3)
            )
        same = (before, stride) == (after, 1)
        self.skip = nn.Identity() if same else _conv(before, after, 1, stride)

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(self.body(x) + self.skip(x))


_BLOCKS_PER_STAGE = {"resnet18": (2, 2, 2, 2), "resnet50": (3, 4, 6, 3)}


def _strides(config: VisionConfig) -> list[int]:
    """Returns the strides of a ResNet's four stages. The layers before them have a stride of 4."""
    return [1, *(2 if reached <= config.stride else 1 for reached in (8, 16, 32))]


def trunk(config: VisionConfig, channels: int = 3) -> tuple[nn.Sequential, int]:
    """Returns the convolutional backbone, and the number of feature maps that it outputs."""
    if config.network == "small":
        layers = [nn.Conv2d(channels, 32, 6, 4, 1), nn.ReLU(inplace=True)]
        return nn.Sequential(*layers, _conv(32, 32, 3, groups=4), nn.ReLU(inplace=True)), 32
    counts, before = _BLOCKS_PER_STAGE[config.network], config.widths[0]
    bottleneck = config.network == "resnet50"
    layers = [_conv(channels, before, 7, stride=2), nn.ReLU(inplace=True), nn.MaxPool2d(3, 2, 1)]
    for narrow, stride, count in zip(config.widths, _strides(config), counts, strict=True):
        width = 4 * narrow if bottleneck else narrow
        layers.append(_Residual(before, width, stride, bottleneck))
        layers += [_Residual(width, width, 1, bottleneck) for _ in range(count - 1)]
        before = width
    return nn.Sequential(*layers), before


class ImageEncoder(nn.Module):
    """A convolutional trunk and a spatial softmax: the expected x and y of each keypoint."""

    def __init__(self, config: VisionConfig, channels: int = 3) -> None:
        super().__init__()
        self.trunk, features = trunk(config, channels)
        self.keypoints = nn.Conv2d(features, config.keypoints, 1)
        self.size = 2 * config.keypoints

    def forward(self, images: Tensor) -> Tensor:
        maps = self.keypoints(self.trunk(images))  # (n, keypoints, height, width)
        with torch.autocast(maps.device.type, enabled=False):  # bfloat16 is off by a pixel.
            axes = (torch.linspace(-1, 1, side, device=maps.device) for side in maps.shape[2:])
            grid = torch.cartesian_prod(*axes)  # (height * width, 2)
            return (maps.flatten(2).float().softmax(dim=2) @ grid).flatten(1)


class CameraEncoders(nn.ModuleList):
    """One image encoder for each camera. The list is empty if there are no cameras."""

    def __init__(self, config: VisionConfig, cameras: int, channels: int = 3) -> None:
        super().__init__(ImageEncoder(config, channels) for _ in range(cameras))
        self.size = 2 * config.keypoints * cameras

    def features(self, views: Iterable[Tensor]) -> list[Tensor]:
        return [encoder(view) for encoder, view in zip(self, views, strict=True)]


class ImageDecoder(nn.Module):
    """A ResNet-18 or the small trunk in reverse, with nearest upsampling."""

    def __init__(self, inputs: int, config: VisionConfig, outputs: int = 3) -> None:
        super().__init__()
        self._side = config.image_px
        up = nn.Upsample(scale_factor=2)
        layers: list[nn.Module] = []
        if config.network != "small":
            widths = [*reversed(config.widths), config.widths[0]]
            channels, start = widths[0], math.ceil(self._side / config.stride)
            strides = [*reversed(_strides(config)[1:]), 2]  # The last undoes the pooling.
            for (before, after), stride in zip(itertools.pairwise(widths), strides, strict=True):
                resize = up if stride > 1 else nn.Identity()
                layers += [_Residual(before, before), resize, _Residual(before, after)]
            layers += [up, nn.Conv2d(widths[-1], outputs, 3, padding=1)]
        else:
            channels, start = 32, math.ceil(self._side / 8)
            layers += [nn.ReLU(), up, _conv(32, 32, 3, groups=4), nn.ReLU(inplace=True)]
            layers += [nn.Conv2d(32, outputs * 16, 1), nn.PixelShuffle(4)]
        self.seed = nn.Sequential(
            nn.Linear(inputs, channels * start * start), nn.Unflatten(1, (channels, start, start))
        )
        self.trunk = nn.Sequential(*layers)

    def forward(self, features: Tensor) -> Tensor:
        images = self.trunk(self.seed(features).contiguous(memory_format=torch.channels_last))
        if images.shape[-1] != self._side:
            images = functional.interpolate(images, self._side, mode="bilinear")
        return images.float()
