"""Batches made ahead of their use, by the cores that a GPU leaves idle."""

import contextlib
import itertools
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence

import torch
from torch.utils.data import DataLoader, Dataset

from iwr_core.common.errors import IwrError
from iwr_core.common.parallel import cores, die_with_parent
from iwr_core.learning.blocks import Arrays, Batch

MAX_LOADERS = 16
PREFETCH_BYTES = 4_000_000_000  # for all of a machine's processes together

Make = Callable[[int], Arrays]


def _tensors(arrays: Arrays) -> Batch:
    return {name: torch.as_tensor(array) for name, array in arrays.items()}


class _Made(Dataset):
    def __init__(self, make: Make) -> None:
        self._make = make

    def __getitem__(self, key: int) -> Batch | IwrError | OSError:
        try:
            return _shared(_tensors(self._make(key)))
        except (IwrError, OSError) as error:  # If raised, it would arrive wrapped in its traceback.
            return error


def _shared(batch: Batch) -> Batch:
    """Left to the queue's own thread, a failure here would drop the batch, and training would wait
    for it for ever."""
    try:
        return {name: tensor.share_memory_() for name, tensor in batch.items()}
    except RuntimeError:
        raise IwrError(
            "The loaders have run out of shared memory. Free some of /dev/shm, or start Docker "
            "with --ipc=host. The same command then resumes."
        ) from None


@contextlib.contextmanager
def batches(
    make: Make, keys: Sequence[int], device: torch.device, loaders: int | None = None
) -> Iterator[Iterator[Batch]]:
    """Yields `make(key)` for each key, in memory from which `device` can fetch it without waiting.

    By default a GPU has a loader process on each spare core, and a CPU has none.
    """
    on_gpu, processes = device.type == "cuda", int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    if loaders is None:
        loaders = min(cores() // processes - 1, MAX_LOADERS) if on_gpu else 0
    if loaders < 1 or len(keys) < 2:
        yield (_tensors(make(key)) for key in keys)
        return
    first = _tensors(make(keys[0]))
    ahead = max(1, PREFETCH_BYTES // processes // sum(tensor.nbytes for tensor in first.values()))
    rest = _prefetched(make, keys[1:], min(loaders, ahead, len(keys) - 1), ahead, on_gpu)
    try:
        with contextlib.closing(rest):
            yield itertools.chain([first], rest)
    except RuntimeError as error:  # Torch raises it from a signal handler, so at any line.
        if not str(error).startswith("DataLoader worker (pid"):
            raise
        raise IwrError(
            "A loader process died, perhaps for lack of memory. Run the same command to resume."
        ) from None


def _prefetched(
    make: Make, keys: Sequence[int], loaders: int, ahead: int, pinned: bool
) -> Generator[Batch, None, None]:
    """At most `ahead` batches are made or waiting at any time."""
    for batch in DataLoader(
        _Made(make),
        batch_size=None,
        sampler=keys,
        num_workers=loaders,
        prefetch_factor=min(2, ahead // loaders),
        pin_memory=pinned,
        worker_init_fn=_start_loader,
        multiprocessing_context="fork",  # They share the mapped store.
    ):
        if isinstance(batch, Exception):
            raise batch
        yield batch


def moved(batch: Batch, device: torch.device, rows: slice = slice(None)) -> Batch:
    return {name: tensor[rows].to(device, non_blocking=True) for name, tensor in batch.items()}


def _start_loader(_: int) -> None:
    """Slurm signals every process of a job, and the loaders must outlast the last save. So they
    obey SIGTERM only from their parent, which ends them by it and then waits for them."""
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})

    def obey_the_parent() -> None:
        while signal.sigwaitinfo({signal.SIGTERM}).si_pid != os.getppid():
            pass
        os._exit(0)

    threading.Thread(target=obey_the_parent, daemon=True).start()
