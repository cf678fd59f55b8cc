"""Prefetches batches in loader processes, on the cores that are idle while a GPU trains."""

import contextlib
import itertools
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence

import torch
from torch.utils.data import DataLoader, Dataset

from iwr_core.common.errors import IwrError, how_to_resume
from iwr_core.common.parallel import cores, die_with_parent
from iwr_core.learning.backbones.blocks import Arrays, Batch

MAX_LOADERS = 16
PREFETCH_BYTES = 4_000_000_000  # The total for all ranks on one machine.

Make = Callable[[int], Arrays]


def to_tensors(arrays: Arrays) -> Batch:
    return {name: torch.as_tensor(array) for name, array in arrays.items()}


class _Batches(Dataset):
    def __init__(self, make: Make) -> None:
        self._make = make

    def __getitem__(self, key: int) -> Batch | IwrError | OSError:
        try:
            batch = to_tensors(self._make(key))
        except (IwrError, OSError) as error:  # If raised, it would arrive wrapped in its traceback.
            return error
        try:  # If the queue's thread did this and failed, training would wait for ever.
            return {name: tensor.share_memory_() for name, tensor in batch.items()}
        except RuntimeError:
            return IwrError(
                "The loaders have run out of shared memory. Free some of /dev/shm, or start Docker "
                f"with --ipc=host. {how_to_resume()}"
            )


@contextlib.contextmanager
def batches(
    make: Make, keys: Sequence[int], device: torch.device, loaders: int | None = None
) -> Iterator[Iterator[Batch]]:
    """Yields `make(key)` for each key, prefetched into pinned memory if `device` is a GPU.

    By default a GPU has a loader process on each spare core, and a CPU has none.
    """
    on_gpu, processes = device.type == "cuda", int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    if loaders is None:
        loaders = min(cores() // processes - 1, MAX_LOADERS) if on_gpu else 0
    if loaders < 1 or len(keys) < 2:
        yield (to_tensors(make(key)) for key in keys)
        return
    first = to_tensors(make(keys[0]))
    ahead = max(1, PREFETCH_BYTES // processes // sum(tensor.nbytes for tensor in first.values()))
    loaders = min(loaders, ahead, len(keys) - 1)
    loader = DataLoader(
        _Batches(make),
        batch_size=None,
        sampler=keys[1:],
        num_workers=loaders,
        prefetch_factor=min(2, ahead // loaders),  # At most `ahead` batches exist at any time.
        pin_memory=on_gpu,
        worker_init_fn=_start_loader,
        multiprocessing_context="fork",  # Forked loaders share the memory-mapped store.
    )
    try:
        with contextlib.closing(_raising(loader)) as rest:
            yield itertools.chain([first], rest)
    except RuntimeError as error:  # Torch raises this from a signal handler, at any line.
        if not str(error).startswith("DataLoader worker (pid"):
            raise
        raise IwrError(
            f"A loader process died, perhaps for lack of memory. {how_to_resume()}"
        ) from None


def _raising(loader: DataLoader) -> Generator[Batch, None, None]:
    """Yields the loader's batches, and raises the errors that it returns in their place."""
    for batch in loader:
        if isinstance(batch, Exception):
            raise batch
        yield batch


def moved(batch: Batch, device: torch.device, rows: slice = slice(None)) -> Batch:
    return {name: tensor[rows].to(device, non_blocking=True) for name, tensor in batch.items()}


def _start_loader(_: int) -> None:
    """Slurm sends SIGTERM to every process of a job, but the loaders must live until the last save.
    So a loader exits on SIGTERM only if its parent sent it, which is how torch ends a loader."""
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})

    def exit_on_parents_sigterm() -> None:
        while signal.sigwaitinfo({signal.SIGTERM}).si_pid != os.getppid():
            pass
        os._exit(0)

    threading.Thread(target=exit_on_parents_sigterm, daemon=True).start()
