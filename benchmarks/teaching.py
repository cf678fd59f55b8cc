"""From the last demo to a policy, with keypoints and with the preset quick.

python benchmarks/teaching.py PRIOR DEMOS --folder SCRATCH

PRIOR is any source, which is repeated up to --steps. SCRATCH keeps that store, its indexes and its
base policy for later runs, and the time that they take is not counted. Each `iwr teach` is a new
process. A chunk is timed at the start of a rollout, when every keypoint must be found.
"""

import argparse
import shutil
import sys
import time
from pathlib import Path

from harness import CORES, apart, command, median_s, peak_mb, run

ONCE = {"keypoints": "pretrain", "quick": "index"}


def teach(*words: str) -> float:
    from iwr_core.cli.main import main

    if main(["teach", *words]):
        sys.exit(1)
    return peak_mb()


def chunk_s(folder: str, demos: str) -> float:
    from iwr_core import load_policy, open_dataset

    policy, demo = load_policy(folder, "cpu"), next(iter(open_dataset(demos)))

    def first_chunk() -> None:
        policy.reset()
        policy.predict([demo.frame(0)], demo.states[:1])

    return median_s(first_chunk, 10)


def main() -> None:
    from iwr_core.data.store.store import Store

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prior", type=Path)
    parser.add_argument("demos")
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=130_000)
    given = parser.parse_args()
    once, prior = given.folder / "once", given.folder / "prior"
    command("import", given.prior, "--out", once)
    command("import", *[once] * -(-given.steps // Store(once).steps), "--out", prior)
    shutil.rmtree(given.folder / "runs", ignore_errors=True)
    lines, times_s = [], []
    for preset, first in ONCE.items():
        common = "--preset", preset, "--workspace", str(given.folder), "--device", "cpu"
        command(first, prior, *common)
        data = "--demos", given.demos, "--prior", str(prior), "--name", preset
        started_s = time.perf_counter()
        memory_mb = apart(teach, *data, *common)
        times_s.append(time.perf_counter() - started_s)
        took_s = apart(chunk_s, str(given.folder / "runs" / preset), given.demos)
        lines.append(f"{preset}: {times_s[-1]:.0f} s, {memory_mb:.0f} MB, a chunk {took_s:.3f} s")
    print(f"{Store(prior).steps:,} steps, {CORES} cores", *lines, sep="\n")
    print(f"Teaching is {times_s[1] / times_s[0]:.1f} times as fast with keypoints.")


if __name__ == "__main__":
    run(main)
