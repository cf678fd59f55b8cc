"""The processes that `torchrun` starts for one command, on one machine or several.

All of them run the same code on a file system that they share. The first, the leader, decides and
writes. A process on its own is a team of one, so there is no second code path.
"""

import contextlib
import datetime
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import distributed

from iwr_core.common import files

T = TypeVar("T")

_PATIENCE = datetime.timedelta(days=7)  # The others wait while the leader imports a prior.

# Our own group, so that a caller's use of torch.distributed never makes our functions collective.
_groups: list[Any] = [None]


@contextlib.contextmanager
def _using(group: Any) -> Iterator[None]:
    _groups.append(group)
    try:
        yield
    finally:
        _groups.pop()


@contextlib.contextmanager
def joined(device: torch.device) -> Iterator[None]:
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        yield
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        with _using(distributed.new_group(backend="gloo", timeout=_PATIENCE)):
            if not leads():
                logging.getLogger("iwr_core").setLevel(logging.ERROR)
            yield
    finally:
        distributed.destroy_process_group()


def size() -> int:
    return 1 if _groups[-1] is None else distributed.get_world_size()


def rank() -> int:
    return 0 if _groups[-1] is None else distributed.get_rank()


def leads() -> bool:
    return rank() == 0


def share(count: int) -> slice:
    """This process's part of `count` things."""
    return slice(count * rank() // size(), count * (rank() + 1) // size())


def by_leader(work: Callable[[], T]) -> T:
    """The leader does it alone while the others wait, and all get its result."""
    if size() == 1:
        return work()
    result: list[Any] = [None]
    if leads():
        with _using(None):
            result = [work()]
    distributed.broadcast_object_list(result, group=_groups[-1])
    return result[0]


def exists(path: Path) -> bool:
    """The leader's answer, so that all take the same branch."""
    return by_leader(path.is_file)


def summed(values: np.ndarray) -> np.ndarray:
    """Over all processes, in place."""
    if size() > 1:
        distributed.all_reduce(torch.from_numpy(values), group=_groups[-1])
    return values


def gathered(value: T) -> list[T]:
    """Each process's, in their order."""
    values = [value] * size()
    if size() > 1:
        distributed.all_gather_object(values, value, group=_groups[-1])
    return values


def locked(folder: Path) -> contextlib.AbstractContextManager[None]:
    return files.locked(folder) if leads() else contextlib.nullcontext()
