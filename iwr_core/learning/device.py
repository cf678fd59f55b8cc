"""Choosing where and how torch runs."""

import contextlib
import ctypes
import logging
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from iwr_core.common.errors import IwrError, require
from iwr_core.learning import gpu, team

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

logger = logging.getLogger(__name__)


def keep_freed_memory() -> None:
    """By default glibc hands each step's buffers back to the kernel, and faults them in again."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def pick_device(name: str | torch.device | None = None) -> torch.device:
    """The named device, or else CUDA where there is one. A card that cannot be used is an error."""
    if not name or name == "auto":
        name = "cuda" if gpu.available() else "cpu"
    if name == "cuda" and "LOCAL_RANK" in os.environ:  # Under torchrun, each process has its own.
        name = f"cuda:{os.environ['LOCAL_RANK']}"
    try:
        device = torch.device(name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise IwrError(f"The device is {name!r}. Give auto, cpu, cuda or cuda:N.")
    if device.type == "cuda":
        count = torch.cuda.device_count() if gpu.available() else 0
        require(
            (device.index or 0) < count,
            f"The device is {name}, but torch finds {count} CUDA devices. Use cpu, or see "
            "nvidia-smi.",
        )
        gpu.checked(device)
    return device


def inference_device(name: str | torch.device | None = None) -> torch.device:
    """A trained policy is the same one on the CPU, so a card that cannot be used only warns."""
    if name and name != "auto":
        return pick_device(name)
    try:
        return pick_device()
    except IwrError as error:
        logger.warning(f"the policy runs on the CPU. {error}")
        return torch.device("cpu")


def describe_gpu(name: str | None = None) -> str:
    """Runs kernels on the card, and says which it is. Without one that works, it raises."""
    device = pick_device(name)
    require(
        device.type == "cuda",
        "Torch finds no GPU, so training uses the CPU and the preset quick. If this machine has "
        "one, see nvidia-smi and CUDA_VISIBLE_DEVICES.",
    )
    return gpu.checked(device)


@contextlib.contextmanager
def gpu_memory_explained() -> Iterator[None]:
    try:
        yield
    except torch.cuda.OutOfMemoryError:
        raise IwrError(
            "The GPU's memory ran out. End other programs on it, lower --micro-batch, or use a "
            "smaller --preset. The same command then resumes."
        ) from None


@dataclass(frozen=True)
class Compute:
    """How the arithmetic is done. None of it is a part of a run, which can resume on another."""

    device: torch.device
    micro_batch: int | None = None  # The most samples in one pass. Gradients add up over passes.
    precision: str | None = None  # "float32" or "bfloat16". None: bfloat16 on a GPU that has it.
    compile: bool = False
    loaders: int | None = None  # Processes that make batches. None: the cores that a GPU spares.

    @property
    def mixed(self) -> bool:
        if self.precision:
            return self.precision == "bfloat16"
        return self.device.type == "cuda" and torch.cuda.get_device_capability(self.device) >= (8,)

    def __str__(self) -> str:
        processes = f" in {team.size()} processes" if team.size() > 1 else ""
        return self.device.type + processes + (" with bfloat16" if self.mixed else "")

    def autocast(self) -> torch.autocast:
        return torch.autocast(self.device.type, torch.bfloat16, enabled=self.mixed)
