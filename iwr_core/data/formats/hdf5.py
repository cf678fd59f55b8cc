"""Reads HDF5 files safely: sizes are capped, and links to other files are never followed."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data import source
from iwr_core.data.episode import MAX_STEPS

MAX_CHUNK_BYTES = 500_000_000


def reading(path: Path) -> AbstractContextManager[None]:
    """h5py raises all five of these for a damaged file."""
    return source.reading(path, OSError, KeyError, RuntimeError, TypeError, ValueError)


def open_file(path: Path) -> h5py.File:
    """Opens a file for reading. It closes itself once none of its objects is in use."""
    try:
        return h5py.File(path, "r", rdcc_nbytes=64_000_000)
    except BlockingIOError:
        raise IwrError(f"{path} is being written by another program; wait for it to end") from None


def child(group: Any, name: str) -> Any:
    """The group or dataset at the path `name` in `group`, or None."""
    for step in name.split("/"):
        link = group.get(step, getlink=True) if isinstance(group, h5py.Group) and step else None
        if link is None:
            return None
        # A soft link can lead through an external one.
        require(isinstance(link, h5py.HardLink), f"{name} is a link, which is never followed")
        group = group[step]
    if isinstance(group, h5py.Dataset):
        require(not group.external and not group.is_virtual, f"{name} is kept in another file")
    return group


def names_in(group: Any) -> list[str]:
    return [n for n in group if isinstance(n, str)] if isinstance(group, h5py.Group) else []


def is_table(node: Any) -> bool:
    """Whether `node` is a numeric dataset, which is taken to have a row for each step."""
    return isinstance(node, h5py.Dataset) and bool(node.shape) and node.dtype.kind in "fiub"


def holds_files(node: Any) -> bool:
    """Whether each row of `node` is a run of bytes: padded, a string, or of variable length."""
    if not isinstance(node, h5py.Dataset):
        return False
    if node.ndim == 2:
        return bool(node.dtype == np.uint8)
    is_variable = h5py.check_vlen_dtype(node.dtype) is not None
    return node.ndim == 1 and (is_variable or (node.dtype.kind in "SV" and not node.dtype.names))


def checked(node: h5py.Dataset, name: str) -> h5py.Dataset:
    """The dataset, if it is safe to read. A small file can declare any size."""
    require(len(node) <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
    chunk_bytes = math.prod(node.chunks or ()) * node.dtype.itemsize
    require(chunk_bytes <= MAX_CHUNK_BYTES, f"{name} has chunks of over {MAX_CHUNK_BYTES:,} bytes")
    require(not node.size or node.id.get_storage_size(), f"{name} was never written")
    return node


def joined(group: Any, columns: Sequence[tuple[str, int]]) -> np.ndarray:
    """Reads datasets, each given by its path and its width, side by side."""
    tables: list[np.ndarray] = []
    for name, width in columns:
        require(is_table(node := child(group, name)), f"it has no numbers in {name}")
        steps = len(tables[0] if tables else node)
        alike = math.prod(checked(node, name).shape[1:]) == width and len(node) == steps
        require(alike, f"{name} is {node.shape}, not ({steps}, {width})")
        tables.append(node[()].reshape(steps, width))
    return np.hstack(tables).astype(float)
