"""Checks whether torch can use this machine's NVIDIA GPU, and explains why if it cannot."""

import functools
import os
import shutil
import subprocess
import warnings

import torch

from iwr_core.common.errors import IwrError, as_typed

_MIN_DRIVER = {"12": 525, "13": 580}  # The oldest driver for each major version of CUDA.
_OLDER_TORCH = "install a torch that is built for an older CUDA, as docs/images.md shows"


def _unusable(problem: str) -> IwrError:
    cpu = as_typed("device", "cpu")
    return IwrError(
        f"{problem} To use the CPU, give {cpu}, or set CUDA_VISIBLE_DEVICES to nothing."
    )


def available() -> bool:
    """Returns False if there is no GPU or all are hidden. A GPU that torch cannot reach raises."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    with warnings.catch_warnings():  # Torch's warning gives neither the versions nor the fix.
        warnings.simplefilter("ignore")
        if torch.cuda.is_available():
            return True
    if problem := _why_unreachable():
        raise _unusable(problem)
    return False


def _why_unreachable() -> str | None:
    """Explains why torch misses the GPU that the driver lists. Returns None if it lists none."""
    if not shutil.which("nvidia-smi"):
        return None
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    done = subprocess.run(query, capture_output=True, text=True, check=False)
    if "version mismatch" in done.stdout + done.stderr:
        return "NVIDIA's driver was upgraded, and the old one is still loaded. Restart the machine."
    if done.returncode or not done.stdout.strip():
        return None
    name, _, driver = done.stdout.splitlines()[0].rpartition(", ")
    if not (cuda := torch.version.cuda):
        return f"This torch is built without CUDA. Install one with it, to use the {name}."
    minimum = _MIN_DRIVER.get(cuda.partition(".")[0], 0)
    if int(driver.partition(".")[0]) < minimum:
        return (
            f"The {name} has NVIDIA driver {driver}, and this torch (CUDA {cuda}) needs {minimum} "
            f"or newer. Upgrade the driver, or {_OLDER_TORCH}."
        )
    return (
        f"Torch (CUDA {cuda}) cannot reach the {name} (driver {driver}). Check "
        "CUDA_VISIBLE_DEVICES, or restart the machine."
    )


def _run_kernels(device: torch.device) -> None:
    """Runs a kernel each of torch, cuDNN and cuBLAS, which drop old GPUs in different releases."""
    images = torch.ones(2, 4, 8, 8, device=device)
    maps = torch.nn.functional.conv2d(images, images[:, :, :3, :3]).flatten(1)
    (maps @ maps.T).cpu()  # A kernel's failure shows only when its result is waited for.


@functools.cache
def test_and_describe(device: torch.device) -> str:
    """Runs kernels on a GPU that torch sees, and returns its name, memory and versions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gpu, cuda = torch.cuda.get_device_properties(device), f"CUDA {torch.version.cuda}"
        capability = f"compute capability {gpu.major}.{gpu.minor}"
        try:
            _run_kernels(device)
        except RuntimeError as error:
            cause, fix = str(error).partition("\n")[0], _fix(gpu.major * 10 + gpu.minor)
            problem = f"The {gpu.name} ({capability}) cannot run this torch ({cuda}): {cause}."
            raise _unusable(f"{problem} {fix}") from None
    return f"{gpu.name}, {gpu.total_memory / 2**30:.0f} GB, {capability}, {cuda}"


def _fix(capability: int) -> str:
    built = [int(name.partition("_")[2].rstrip("af")) for name in torch.cuda.get_arch_list()]
    if built and capability < min(built):
        return f"It needs {min(built) / 10} or more. Use a newer GPU, or {_OLDER_TORCH}."
    if built and capability // 10 > max(built) // 10:
        return "The GPU is newer than this torch. Install a newer torch."
    return "See whether other programs are using the GPU, with nvidia-smi."
