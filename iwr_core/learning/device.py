"""Choosing where and how torch runs."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from iwr_core.common.errors import IwrError, require
from iwr_core.learning import team

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """By default glibc hands each step's buffers back to the kernel, and faults them in again."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def pick_device(name: str | torch.device | None = None) -> torch.device:
    """The named device, or else CUDA where there is one."""
    if not name or name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cuda" and "LOCAL_RANK" in os.environ:  # Under torchrun, each process has its own.
        name = f"cuda:{os.environ['LOCAL_RANK']}"
    try:
        device = torch.device(name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise IwrError(f"The device is {name!r}. Give auto, cpu, cuda or cuda:N.")
    count = torch.cuda.device_count()
    require(
        device.type == "cpu" or (device.index or 0) < count,
        f"The device is {name}, but torch finds {count} CUDA devices. Use cpu, or see nvidia-smi.",
    )
    return device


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
