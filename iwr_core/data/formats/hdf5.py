"""HDF5 files, read without following anything out of them."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import MAX_STEPS
from iwr_core.data.source import unreadable

MAX_CHUNK_BYTES = 500_000_000


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except IwrError:
        raise
    except BlockingIOError:
        raise IwrError(f"{path} is being written by another program; wait for it to end") from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:  # h5py uses them all.
        raise unreadable(path, error) from None


def open_file(path: Path) -> h5py.File:
    """It closes once nothing in it is in use."""
    return h5py.File(path, "r", rdcc_nbytes=64_000_000)


def child(group: Any, name: str) -> Any:
    """What `group` holds under this path, or None."""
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
    return (
        [name for name in group if isinstance(name, str)] if isinstance(group, h5py.Group) else []
    )


def is_table(node: Any) -> bool:
    """Whether it holds numbers, with a row for each step."""
    return isinstance(node, h5py.Dataset) and bool(node.shape) and node.dtype.kind in "fiub"


def table(group: Any, name: str) -> h5py.Dataset:
    """One that is safe to read. A small file can declare any size."""
    node = child(group, name)
    require(is_table(node), f"it has no numbers in {name}")
    require(len(node) <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
    chunk_bytes = math.prod(node.chunks or ()) * node.dtype.itemsize
    require(chunk_bytes <= MAX_CHUNK_BYTES, f"{name} has chunks of over {MAX_CHUNK_BYTES:,} bytes")
    require(not node.size or node.id.get_storage_size(), f"{name} was never written")
    return node
