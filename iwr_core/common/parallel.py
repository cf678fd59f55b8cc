"""Processes and their share of the CPU, and a pool of workers that never outlive their parent."""

import atexit
import contextlib
import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import struct
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TypeVar

from iwr_core.common.errors import IwrError, how_to_resume

Job = TypeVar("Job")
Result = TypeVar("Result")

_PR_SET_PDEATHSIG, _SYS_SCHED_SETATTR = 1, 314
_SLICE_NS = 100_000  # The shortest that Linux allows.
_NICENESS = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def collect_garbage_less() -> None:
    """Call it before the heavy imports, in a process that is ours alone.

    Python would search torch's modules for garbage again and again as they load, and at exit. That
    takes a third of a short command's time.
    """
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


def die_with_parent(signal_number: int = signal.SIGKILL) -> None:
    """Asks Linux to signal this process when its parent ends, however that happens."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal_number))


def wake_promptly() -> None:
    """Asks for a short time slice, with which a thread that wakes goes ahead of busy ones.

    It needs no privilege, and gives no larger share of the CPU. Linux before 6.12 ignores it.
    """
    is_known = (sys.platform, platform.machine()) == ("linux", "x86_64")
    if is_known and os.sched_getscheduler(0) == os.SCHED_OTHER:
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(_SYS_SCHED_SETATTR, 0, attributes, 0)


def yield_to_others() -> None:
    """Lowers the priority of this process, which must lead a session of its own.

    Linux shares the CPU among sessions first, if its autogroups are on. `nice` alone then ranks a
    process only within its session.
    """
    os.nice(_NICENESS)
    with contextlib.suppress(OSError):  # There are no autogroups.
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def _start_worker() -> None:
    die_with_parent()
    collect_garbage_less()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    os.environ["OMP_NUM_THREADS"] = "1"  # There is a worker for each core already.


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None
) -> Generator[Result, None, None]:
    """Yields `work(job)` for each job as it finishes. By default there is a worker per core."""
    workers = min(workers or cores(), len(jobs))
    if workers <= 1:
        yield from map(work, jobs)
        return
    # Forking would copy threads' locks and GL contexts in whatever state they are in.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker)
    try:
        for future in as_completed([pool.submit(work, job) for job in jobs]):
            yield future.result()
    except BrokenProcessPool:
        raise IwrError(
            f"A worker process died, perhaps for lack of memory. {how_to_resume()}"
        ) from None
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
