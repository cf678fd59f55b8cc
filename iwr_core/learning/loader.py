"""Batches made ahead of their use, by the cores that a GPU leaves idle."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence

import torch
from torch.utils.data import DataLoader, Dataset

from iwr_core.common.errors import IwrError
from iwr_core.common.parallel import cores, die_with_parent
from iwr_core.learning.blocks import Arrays, Batch

MAX_LOADERS = 16


class _Made(Dataset):
    def __init__(self, make: Callable[[int], Arrays]) -> None:
        self._make = make

    def __getitem__(self, key: int) -> Arrays | IwrError:
        try:
            return self._make(key)
        except IwrError as error:  # Raised in a loader, it would arrive wrapped in its traceback.
            return error


def batches(
    make: Callable[[int], Arrays],
    keys: Sequence[int],
    device: torch.device,
    loaders: int | None = None,
) -> Iterator[Batch]:
    """`make(key)` for each key, in memory from which `device` can fetch it without waiting."""
    on_gpu = device.type == "cuda"
    if loaders is None:
        own_cores = cores() // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        loaders = min(own_cores - 1, MAX_LOADERS, len(keys) - 1) if on_gpu else 0
    for batch in DataLoader(
        _Made(make),
        batch_size=None,
        sampler=keys,
        num_workers=max(0, loaders),
        pin_memory=on_gpu,
        worker_init_fn=_start_loader,
        multiprocessing_context="fork" if loaders > 0 else None,  # They share the mapped store.
    ):
        if isinstance(batch, IwrError):
            raise batch
        yield batch


def moved(batch: Batch, device: torch.device, rows: slice = slice(None)) -> Batch:
    return {name: tensor[rows].to(device, non_blocking=True) for name, tensor in batch.items()}


def _start_loader(_: int) -> None:
    """Slurm signals every process of a job, and the loaders must outlast the last save."""
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
