"""What the benchmarks share. Each implementation runs in its own process and interpreter."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

CORES = len(os.sched_getaffinity(0))
IWR = sys.executable, "-m", "iwr_core.cli"
_THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_CHILD = "--child"


def median_s(work: Callable[[], object], repeats: int, warm_up: bool = True) -> float:
    times_s = []
    for _ in range(repeats + warm_up):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return statistics.median(times_s[warm_up:])


def command(*words: object) -> None:
    subprocess.run([*IWR, *map(str, words)], check=True)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def apart(
    function: Callable[..., Any], *arguments: Any, threads: int = CORES, python: Path | None = None
) -> Any:
    """Runs `function(*arguments)` in a new process. Its arguments and result must be JSON."""
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment |= {"HF_HUB_OFFLINE": "1"}
    command = [
        python or sys.executable,
        sys.argv[0],
        _CHILD,
        function.__name__,
        json.dumps(arguments),
    ]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{function.__name__} failed:\n{result.stderr[-3000:]}")
    return json.loads(result.stdout.splitlines()[-1])


def run(main: Callable[[], None]) -> None:
    """A benchmark's entry point."""
    if sys.argv[1:2] == [_CHILD]:
        function = getattr(sys.modules["__main__"], sys.argv[2])
        print("\n" + json.dumps(function(*json.loads(sys.argv[3]))))
    else:
        main()
