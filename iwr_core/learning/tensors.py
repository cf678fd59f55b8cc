"""Tensors on disk, as safetensors: loading one runs no code."""

import json
import zlib
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from iwr_core.common.files import Damaged, Format, sealed, write_atomically

TENSORS = Format("iwr-tensors", 1)
_FIX = "Restore it, or delete it to start again."


def _crc32(tensors: dict[str, torch.Tensor]) -> int:
    total = 0
    for name, tensor in sorted(tensors.items()):
        total = zlib.crc32(f"{name} {tensor.dtype} {list(tensor.shape)}".encode(), total)
        total = zlib.crc32(tensor.flatten().view(torch.uint8).numpy().data, total)
    return total


def save_tensors(path: Path, tensors: dict[str, torch.Tensor], **about: Any) -> None:
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    header = sealed(TENSORS.header | about | {"crc32": _crc32(plain)})
    content = safetensors.torch.save(plain, {"iwr": json.dumps(header)})
    write_atomically(path, content)  # Written by Python, so that a full disk raises OSError.


def load_tensors(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            about = json.loads((file.metadata() or {})["iwr"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, FileNotFoundError, KeyError, ValueError) as error:
        raise Damaged(f"{path} is damaged or missing ({error}). {_FIX}") from None
    about, found = TENSORS.check(about, path), _crc32(tensors)
    if about.pop("crc32", found) != found:
        raise Damaged(f"{path} is damaged (its numbers have changed). {_FIX}")
    return tensors, about
