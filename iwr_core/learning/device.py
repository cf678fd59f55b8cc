"""Choosing where torch runs."""

import ctypes
import platform

import torch

from iwr_core.common.errors import IwrError, require

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """By default glibc hands each step's buffers back to the kernel, and faults them in again."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def pick_device(name: str | torch.device | None = None) -> torch.device:
    """The named device, or else CUDA where there is one."""
    if not name or name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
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
