"""Training beside one busy process, against one thread and against a thread for each core.

python benchmarks/busy.py PRIOR

PRIOR is a store with frames. The settings take turns, and each figure is the median of --rounds.
"""

import argparse
import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from harness import CORES, apart, run

STEPS = {"keypoints": 600, "quick": 400, "lab-small": 100}
# The most threads, and whether their number is fixed.
SETTINGS = {"One thread": (1, True), "A thread for each core": (CORES, True), "IWR": (CORES, False)}


def training_s(prior: str, preset: str, is_fixed: bool) -> float:
    from iwr_core.common.workspace import Workspace
    from iwr_core.data.store.scaling import Scaling
    from iwr_core.data.store.steps import Steps
    from iwr_core.data.store.store import Store
    from iwr_core.learning import loop
    from iwr_core.pipeline.runs.request import Request
    from iwr_core.policy.cotraining import CoTraining

    if is_fixed:
        mock.patch.object(loop, "fit_threads", lambda: None).start()
    request = Request(workspace=Workspace.at(), preset=preset, device="cpu")
    config, store = request.settings().policy, Store(Path(prior))
    steps = config.learner.steps(Steps(store, store.entries[:20]))
    draw = CoTraining(config, Scaling.for_policy(steps, None, config.scale_states), steps, None)
    model = config.learner.untrained(config, steps.sizes)
    for count in (3, STEPS[preset]):  # The first is a warm-up.
        with tempfile.TemporaryDirectory() as folder:
            started_s, training = time.perf_counter(), config.training.capped(count)
            loop.train(model, draw, training, 0, Path(folder), request.compute(), "")
    return time.perf_counter() - started_s


@contextlib.contextmanager
def busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prior")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    print(f"Seconds, on {CORES} cores.\n\n| Preset | Machine | {' | '.join(SETTINGS)} |")
    print("|---" * (2 + len(SETTINGS)) + "|")
    for preset in STEPS:
        for machine, load in (("quiet", contextlib.nullcontext), ("busy", busy_process)):
            times_s: dict[str, list[float]] = {name: [] for name in SETTINGS}
            for name, (threads, fixed) in [*SETTINGS.items()] * given.rounds:
                with load():
                    times_s[name].append(
                        apart(training_s, given.prior, preset, fixed, threads=threads)
                    )
            cells = (f"{statistics.median(own):.2f}" for own in times_s.values())
            print(f"| {preset} | {machine} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    run(main)
