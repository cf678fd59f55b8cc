"""The loader processes that a GPU gets, run on the CPU."""

import multiprocessing
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import torch

from iwr_core import IwrError
from iwr_core.learning import loader

CPU = torch.device("cpu")


def numbered(key):
    return {"key": np.array(key), "pid": np.array(os.getpid()), "filler": np.zeros(123)}


@pytest.mark.parametrize(("room", "loaders"), [(1, 1), (2, 2), (3, 2)])
def test_batches_come_in_order_and_no_more_are_asked_for_than_fit(monkeypatch, room, loaders):
    class Counted(list):
        asked = 0

        def __getitem__(self, at):
            return Counted(super().__getitem__(at)) if isinstance(at, slice) else 0

        def __iter__(self):
            for key in super().__iter__():
                Counted.asked = key
                yield key

    monkeypatch.setattr(loader, "PREFETCH_BYTES", room * 1000)
    with loader.batches(numbered, Counted(range(12)), CPU, loaders=2) as made:
        seen = [(int(batch["key"]), int(batch["pid"]), Counted.asked) for batch in made]
    assert [key for key, _, _ in seen] == list(range(12))
    assert len({pid for _, pid, _ in seen} - {os.getpid()}) == loaders
    assert 1 <= max(asked - key for key, _, asked in seen) <= room


def test_loaders_outlast_the_signals_that_a_cluster_sends_to_every_process():
    others = set(multiprocessing.active_children())
    with loader.batches(numbered, range(20), CPU, loaders=2) as made:
        pids = {str(int(next(made)["pid"])) for _ in range(3)} - {str(os.getpid())}
        for name in ("TERM", "INT"):
            subprocess.run(["sh", "-c", f"kill -{name} {' '.join(pids)}"], check=True)
        assert (len(pids), len(list(made))) == (2, 17)
    assert set(multiprocessing.active_children()) <= others


def test_full_shared_memory_is_an_error_with_the_fix(monkeypatch):
    def full(tensor):
        raise RuntimeError("unable to allocate shared memory(shm): No space left on device (28)")

    monkeypatch.setattr(torch.Tensor, "share_memory_", full)
    with (
        pytest.raises(IwrError, match=r"^The loaders have run out of shared memory.*--ipc=host"),
        loader.batches(numbered, range(9), CPU, loaders=2) as made,
    ):
        list(made)


# Each failure is kept, as an uncaught one would be, so that its loaders live until Python exits.
FAILING = f"""
import os, numpy as np, torch
from iwr_core import IwrError
from iwr_core.learning.loader import batches

def damaged():
    raise IwrError("a frame cannot be decoded")

kept = []
for fail in (lambda: os.kill(os.getpid(), {signal.SIGKILL.value}), damaged, lambda: 1 / 0):
    def make(key):
        return fail() if key == 3 else {{"key": np.array(key)}}
    try:
        with batches(make, range(100), torch.device("cpu"), loaders=2) as made:
            list(made)
    except Exception as error:
        kept.append(error)
        print(type(error).__name__, str(error).splitlines()[0])
"""


def test_a_loader_that_dies_or_fails_ends_the_command():
    done = subprocess.run(
        [sys.executable, "-c", FAILING], capture_output=True, text=True, timeout=180, check=True
    )
    died, damaged, bug = done.stdout.splitlines()
    assert died.startswith("IwrError A loader process died")
    assert damaged == "IwrError a frame cannot be decoded"
    assert bug.startswith("ZeroDivisionError")
    assert "Traceback" not in done.stderr
