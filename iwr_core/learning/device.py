"""Choosing where torch runs."""

import torch

from iwr_core.common.errors import IwrError, require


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
        f"The device is {name}, but torch finds {count} CUDA devices. Use cpu, or check nvidia-smi.",
    )
    return device
