"""Matrix products on the CPU through oneDNN, which torch ships but uses only for convolutions.

Torch's default products use MKL, which has half the speed on AMD's processors, and less still for
the few rows of one observation. The oneDNN operators are the ones that `torch.compile` emits. They
are not public, so they are tested once, and the default products are used if that test fails.
"""

import functools
import platform

import torch
from torch import Tensor, nn
from torch.nn import functional


def _linear(inputs: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise(inputs, weight, bias, "none", [], "")


def _packed(weight: Tensor) -> Tensor:
    return torch.ops.mkldnn._reorder_linear_weight(weight.detach().contiguous(), 16)


@functools.cache
def _works() -> bool:
    try:
        square = torch.arange(4, dtype=torch.float32, device="cpu").view(2, 2)
        right = torch.equal(_linear(square, _packed(square), None), square @ square.T)
    except (AttributeError, RuntimeError):
        return False
    return right and platform.machine() == "x86_64"


def _supported(tensor: Tensor) -> bool:
    return tensor.is_cpu and tensor.dtype == torch.float32 and _works()


def products(left: Tensor, right: Tensor) -> Tensor:
    """Returns left @ right.T on any device, without a gradient."""
    return _linear(left, right, None) if _supported(left) else left @ right.T


class _PackedConv1d(nn.Module):
    def __init__(self, plain: nn.Conv1d) -> None:
        super().__init__()
        self._weight = _packed(plain.weight.flatten(1))
        self._bias = None if plain.bias is None else plain.bias.detach()
        self._size, self._stride = plain.kernel_size[0], plain.stride[0]
        self._padding = int(plain.padding[0])

    def forward(self, x: Tensor) -> Tensor:
        windows = functional.pad(x, (self._padding,) * 2).unfold(2, self._size, self._stride)
        return _linear(windows.transpose(1, 2).flatten(2), self._weight, self._bias).transpose(1, 2)


def pack_convolutions(model: nn.Module) -> None:
    """For inference only: reorders each Conv1d's parameters once, instead of at every call."""
    for name, child in model.named_children():
        if isinstance(child, nn.Conv1d) and _supported(child.weight):
            setattr(model, name, _PackedConv1d(child))
        else:
            pack_convolutions(child)
