"""Choosing where and how torch runs."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from iwr_core.common.errors import IwrError, as_typed, how_to_resume, logger, require
from iwr_core.learning import distributed, gpu
from iwr_core.learning.logs import Wandb

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Stops glibc from returning each step's buffers to the kernel, which costs page faults."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def pick_device(name: str | torch.device | None = None) -> torch.device:
    """Returns the named device, or by default CUDA if there is a GPU. An unusable GPU raises."""
    if not name or name == "auto":
        name = "cuda" if gpu.available() else "cpu"
    if name == "cuda" and "LOCAL_RANK" in os.environ:  # torchrun gives each rank its own GPU.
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
        gpu.test_and_describe(device)
    return device


def inference_device(name: str | torch.device | None = None) -> torch.device:
    """Like `pick_device`, but a policy also runs on the CPU, so an unusable GPU only warns."""
    if name and name != "auto":
        return pick_device(name)
    try:
        return pick_device()
    except IwrError as error:
        logger.warning(f"the policy runs on the CPU. {error}")
        return torch.device("cpu")


def describe_gpu(name: str | None = None) -> str:
    """Tests the GPU and returns its description. It raises if there is no working GPU."""
    device = pick_device(name)
    require(
        device.type == "cuda",
        "Torch finds no GPU, so training uses the CPU and the preset quick. If this machine has "
        "one, see nvidia-smi and CUDA_VISIBLE_DEVICES.",
    )
    return gpu.test_and_describe(device)


@contextlib.contextmanager
def gpu_memory_explained(fix: str = "") -> Iterator[None]:
    try:
        yield
    except torch.cuda.OutOfMemoryError:
        fix = (
            fix or f"lower --micro-batch, or use a smaller {as_typed('preset')}. {how_to_resume()}"
        )
        raise IwrError(f"The GPU's memory ran out. End other programs on it, {fix}") from None


@dataclass(frozen=True)
class Compute:
    """Hardware settings. They are not part of a run, so a run can resume with different ones."""

    device: torch.device
    micro_batch: int | None = None  # The most samples in one pass, for gradient accumulation.
    precision: str | None = None  # "float32" or "bfloat16". None picks bfloat16 if the GPU can.
    compile: bool = False
    loaders: int | None = None  # Data loader processes. None uses a GPU machine's spare cores.
    wandb: Wandb | None = None

    @property
    def mixed(self) -> bool:
        if self.precision:
            return self.precision == "bfloat16"
        return self.device.type == "cuda" and torch.cuda.get_device_capability(self.device) >= (8,)

    def __str__(self) -> str:
        count = distributed.world_size()
        processes = f" in {count} processes" if count > 1 else ""
        return self.device.type + processes + (" with bfloat16" if self.mixed else "")
