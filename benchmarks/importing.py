"""`iwr import` of Bridge raw beside a bare loop over the same JPEG files, and its memory.

python benchmarks/importing.py ../shared/data/bridge-raw/palo

It builds a tree in the release's layout from real episodes, cut to the release's mean length.
Both sides are timed as whole commands on all cores. The bare loop writes nothing.
"""

import argparse
import io
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from PIL import Image

STEPS = 38
EPISODES_PER_SESSION = 50


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process


def convert(folder: Path) -> None:
    for step in range(STEPS):
        image = Image.open(folder / f"im_{step}.jpg").resize((256, 256), Image.Resampling.LANCZOS)
        image.save(io.BytesIO(), "JPEG", quality=95)


def bare_loop(root: Path) -> None:
    with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
        pool.map(convert, root.glob("*/*/*/raw/traj_group0/*/images0"), chunksize=1)


def cut(source: Path, into: Path) -> list[Path]:
    """The episodes at `source`, in pieces of STEPS steps."""
    from iwr_core.data.formats.bridge.numpy_pickle import loads

    pieces: list[Path] = []
    for episode in sorted(path.parent for path in source.rglob("obs_dict.pkl"))[:10]:
        observed, outputs = (
            loads((episode / name).read_bytes(), name)
            for name in ("obs_dict.pkl", "policy_out.pkl")
        )
        for first in range(0, len(outputs) - STEPS + 1, STEPS):
            pieces.append(piece := into / str(len(pieces)))
            (piece / "images0").mkdir(parents=True)
            rows = {key: values[first : first + STEPS + 1] for key, values in observed.items()}
            (piece / "obs_dict.pkl").write_bytes(pickle.dumps(rows))
            (piece / "policy_out.pkl").write_bytes(pickle.dumps(outputs[first : first + STEPS]))
            for step in range(STEPS + 1):
                frame = episode / f"images0/im_{first + step}.jpg"
                shutil.copyfile(frame, piece / f"images0/im_{step}.jpg")
    return pieces


def build(root: Path, pieces: list[Path], episodes: int) -> Path:
    for number in range(episodes):
        session, traj = divmod(number, EPISODES_PER_SESSION)
        folder = root / f"toysink/task{session}/2023-03-01_10-00-00/raw/traj_group0/traj{traj}"
        shutil.copytree(pieces[number % len(pieces)], folder, copy_function=os.link)
    return root


def cost_of(*words: object) -> Cost:
    started_s = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    said = process.stderr.read().decode() if process.stderr else ""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    wall_s = time.perf_counter() - started_s
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a folder with some episodes of Bridge raw")
    parser.add_argument("--episodes", type=int, default=400, help="(default: 400)")
    parser.add_argument("--bare", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.bare:
        bare_loop(arguments.source)
        return
    counts = arguments.episodes // 10, arguments.episodes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pieces = cut(arguments.source, folder / "pieces")
        if not pieces or not counts[0]:
            parser.error(f"it needs an episode of {STEPS} steps or more, and --episodes 10 or more")
        roots = [build(folder / f"raw{count}", pieces, count) for count in counts]
        few, many = (
            cost_of("-m", "iwr_core.cli", "import", root, "--out", f"{root}-store")
            for root in roots
        )
        from iwr_core.data.store.store import Store  # The bare loop must not pay for this import.

        if skipped := Store(Path(f"{roots[1]}-store")).skipped:
            sys.exit(f"The import skipped episodes, so its time means nothing: {skipped[0]}")
        bare = cost_of(__file__, roots[1], "--bare")
    frames = counts[1] * STEPS
    print(f"{counts[1]:,} episodes, {frames:,} frames, {len(os.sched_getaffinity(0))} cores")
    for title, cost in (("bare loop", bare), ("iwr import", many)):
        print(f"{title:11}{frames / cost.wall_s:5.0f} frames a second, {cost.cpu_s:.1f} s of CPU")
    print(f"rate: {bare.wall_s / many.wall_s:.0%} of the bare loop's")
    for count, cost in zip(counts, (few, many), strict=True):
        print(f"largest process at {count:,} episodes: {cost.peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
