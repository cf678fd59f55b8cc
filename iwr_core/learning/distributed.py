"""Distributed work among the processes that `torchrun` starts, on one machine or several.

Every rank runs the same code on a shared file system. Rank 0 makes the decisions and writes the
files. Without torchrun, a process is rank 0 in a world of size 1, so there is no second code path.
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
from iwr_core.common.errors import logger

T = TypeVar("T")

_TIMEOUT = datetime.timedelta(days=7)  # The other ranks wait while rank 0 imports a prior.

# IWR has its own process group, so a caller's torch.distributed never makes these calls collective.
_groups: list[Any] = [None]


@contextlib.contextmanager
def _using(group: Any) -> Iterator[None]:
    _groups.append(group)
    try:
        yield
    finally:
        _groups.pop()


@contextlib.contextmanager
def process_group(device: torch.device) -> Iterator[None]:
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        yield
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        with _using(distributed.new_group(backend="gloo", timeout=_TIMEOUT)):
            if rank() > 0:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        distributed.destroy_process_group()


def world_size() -> int:
    return 1 if _groups[-1] is None else distributed.get_world_size()


def rank() -> int:
    return 0 if _groups[-1] is None else distributed.get_rank()


def share(count: int) -> slice:
    """Returns the slice of `count` items that this rank works on."""
    return slice(count * rank() // world_size(), count * (rank() + 1) // world_size())


def on_rank_zero(work: Callable[[], T]) -> T:
    """Runs `work` on rank 0 while the other ranks wait, and returns its result on every rank."""
    if world_size() == 1:
        return work()
    result: list[Any] = [None]
    if rank() == 0:
        with _using(None):
            result = [work()]
    distributed.broadcast_object_list(result, group=_groups[-1])
    return result[0]


def exists(path: Path) -> bool:
    """Returns whether rank 0 sees the file, so that every rank takes the same branch."""
    return on_rank_zero(path.is_file)


def summed(values: np.ndarray) -> np.ndarray:
    """Sums `values` over all ranks, in place."""
    if world_size() > 1:
        distributed.all_reduce(torch.from_numpy(values), group=_groups[-1])
    return values


def gathered(value: T) -> list[T]:
    """Returns every rank's value, in the order of the ranks."""
    values = [value] * world_size()
    if world_size() > 1:
        distributed.all_gather_object(values, value, group=_groups[-1])
    return values


def once(marker: Path, what: str, make: Callable[[], None], load: Callable[[], T]) -> T:
    """Loads something that many runs share, and first makes it if it is missing or damaged.

    `make` writes `marker` last. If another process is making it, this one waits.
    """

    def set_aside_if_damaged() -> None:
        try:
            load()
        except files.Damaged:
            logger.warning(f"{what} in {marker.parent} is damaged, and is made again.")
            marker.unlink(missing_ok=True)

    if exists(marker):
        with contextlib.suppress(files.Damaged):
            return load()
    with files.locked(marker.parent, waits_for=what) if rank() == 0 else contextlib.nullcontext():
        if exists(marker):
            on_rank_zero(set_aside_if_damaged)
        if not exists(marker):
            make()
    return load()
