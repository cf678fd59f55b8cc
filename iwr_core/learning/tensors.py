"""Tensors on disk, as safetensors: loading one runs no code."""

import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from iwr_core.common.errors import IwrError
from iwr_core.common.files import Format, atomic

TENSORS = Format("iwr-tensors", 1)


def save_tensors(path: Path, tensors: dict[str, torch.Tensor], **about: Any) -> None:
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    content = safetensors.torch.save(plain, {"iwr": json.dumps(TENSORS.header | about)})
    with atomic(path) as draft:
        draft.write_bytes(content)  # Written by Python, so that a full disk raises OSError.


def load_tensors(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            about = json.loads((file.metadata() or {})["iwr"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, FileNotFoundError, KeyError, ValueError) as error:
        raise IwrError(
            f"{path} is damaged or missing ({error}). Restore it, or delete it to start anew."
        ) from None
    return tensors, TENSORS.check(about, path)
