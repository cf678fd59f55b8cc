"""Per-sample augmentations of images (n, 3, side, side) in [-1, 1], computed on their device."""

import math

import torch
from torch import Tensor
from torch.nn import functional

_TO_YIQ = ((0.299, 0.587, 0.114), (0.596, -0.274, -0.322), (0.211, -0.523, 0.312))


def crop(images: Tensor, sides: Tensor, offsets: Tensor) -> Tensor:
    """Cuts a square from each image, and resizes it to the full size.

    `sides` (n,) are fractions of the image's side. `offsets` (n, 2) run from -1 to 1, edge to edge.
    """
    count = images.shape[-1]
    centres = (2 * torch.arange(count, device=images.device) + 1) / count - 1  # Pixel centres.
    x, y = (offsets * (1 - sides[:, None])).T[..., None] + sides[:, None] * centres
    grid = torch.stack(torch.broadcast_tensors(x[:, None, :], y[:, :, None]), dim=3)
    cropped = functional.grid_sample(images, grid, padding_mode="border", align_corners=False)
    return cropped.contiguous(memory_format=torch.channels_last)


def jitter(images: Tensor, amounts: Tensor) -> Tensor:
    """Changes brightness, contrast, saturation and hue (in turns) by `amounts` (n, 4)."""
    to_yiq = images.new_tensor(_TO_YIQ)
    brightness, contrast, saturation, turns = amounts.T[..., None, None]
    y, i, q = torch.einsum("ab,nbhw->anhw", to_yiq, (images + 1) / 2) * (1 + brightness)
    mean = y.mean(dim=(1, 2), keepdim=True)
    cos, sin = (turns * math.tau).cos(), (turns * math.tau).sin()
    chroma = (1 + saturation) * (1 + contrast)
    yiq = (
        mean + (y - mean) * (1 + contrast),
        chroma * (cos * i - sin * q),
        chroma * (sin * i + cos * q),
    )
    rgb = torch.einsum("ab,bnhw->nahw", torch.linalg.inv(to_yiq), torch.stack(yiq))
    return (rgb.float().clamp(0, 1) * 2 - 1).contiguous(memory_format=torch.channels_last)


def blur(images: Tensor) -> Tensor:
    """Blurs with a 3 x 3 Gaussian whose standard deviation is 1.5 px."""
    line = images.new_tensor([-1.0, 0.0, 1.0]).square().div(-2 * 1.5**2).softmax(dim=0)
    kernel = torch.outer(line, line).expand(3, 1, 3, 3)
    padded = functional.pad(images, (1, 1, 1, 1), "reflect")
    return functional.conv2d(padded, kernel, groups=3).float()
