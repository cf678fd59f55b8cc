"""Whether torch can use this machine's NVIDIA card, and if it cannot, why."""

import functools
import os
import shutil
import subprocess
import warnings

import torch

from iwr_core.common.errors import IwrError

_LEAST_DRIVER = {"12": 525, "13": 580}  # by CUDA's major version
_OLDER_TORCH = "install a torch that is built for an older CUDA, as docs/gpus.md shows"
_ON_THE_CPU = "To use the CPU, give --device cpu, or set CUDA_VISIBLE_DEVICES to nothing."


def hidden() -> bool:
    """The user or the cluster has kept every card from this process."""
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def available() -> bool:
    """False where there is no card. A card that torch cannot reach is an error."""
    if hidden():
        return False
    with warnings.catch_warnings():  # Torch's own gives neither the versions nor the fix.
        warnings.simplefilter("ignore")
        if torch.cuda.is_available():
            return True
    if problem := _out_of_reach():
        raise IwrError(f"{problem} {_ON_THE_CPU}")
    return False


def _out_of_reach() -> str | None:
    """Why torch does not see the card that the driver lists, or None if it lists none."""
    if not shutil.which("nvidia-smi"):
        return None
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    done = subprocess.run(query, capture_output=True, text=True, check=False)
    if "version mismatch" in done.stdout + done.stderr:
        return "NVIDIA's driver was upgraded, and the old one is still loaded. Restart the machine."
    if done.returncode or not done.stdout.strip():
        return None
    card, _, driver = done.stdout.splitlines()[0].rpartition(", ")
    if not (cuda := torch.version.cuda):
        return f"This torch is built without CUDA. Install one with it, to use the {card}."
    least = _LEAST_DRIVER.get(cuda.partition(".")[0], 0)
    if int(driver.partition(".")[0]) < least:
        return (
            f"The {card} has NVIDIA driver {driver}, and this torch (CUDA {cuda}) needs {least} or "
            f"newer. Upgrade the driver, or {_OLDER_TORCH}."
        )
    return (
        f"Torch (CUDA {cuda}) cannot reach the {card} (driver {driver}). Check "
        "CUDA_VISIBLE_DEVICES, or restart the machine."
    )


def _run_kernels(device: torch.device) -> None:
    """One each of torch's own, cuDNN's and cuBLAS's, which drop old cards at different times."""
    images = torch.ones(2, 4, 8, 8, device=device)
    maps = torch.nn.functional.conv2d(images, images[:, :, :3, :3]).flatten(1)
    (maps @ maps.T).cpu()  # A kernel's failure shows only when its result is waited for.


@functools.cache
def checked(device: torch.device) -> str:
    """Runs kernels on a card that torch sees, and describes it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        card = torch.cuda.get_device_properties(device)
        capability = f"compute capability {card.major}.{card.minor}"
        try:
            _run_kernels(device)
        except RuntimeError as error:
            cause = str(error).partition("\n")[0]
            raise IwrError(
                f"The {card.name} ({capability}) cannot run this torch (CUDA "
                f"{torch.version.cuda}): {cause}. {_fix(card.major * 10 + card.minor)} "
                f"{_ON_THE_CPU}"
            ) from None
    memory = f"{card.total_memory / 2**30:.0f} GB"
    return f"{card.name}, {memory}, {capability}, CUDA {torch.version.cuda}"


def _fix(capability: int) -> str:
    built = [int(name.partition("_")[2].rstrip("af")) for name in torch.cuda.get_arch_list()]
    if built and capability < min(built):
        return f"It needs {min(built) / 10} or more. Use a newer card, or {_OLDER_TORCH}."
    if built and capability // 10 > max(built) // 10:
        return "The card is newer than it. Install a newer torch."
    return "See whether other programs hold the card, with nvidia-smi."
