"""Training batches from a store that is larger than the memory allowed, compared with LeRobot.

python benchmarks/loading.py EPISODES --lerobot PYTHON --folder SCRATCH

EPISODES is any source, which is repeated up to --steps and exported for LeRobot. SCRATCH keeps
both for later runs. Each loader has one core and a cold page cache, and a sample is two frames
and 16 actions. IWR's process may allocate less than its store's size, and also shrinks the frames
to 224 px. LeRobot's has no such limit. The last line gives the fraction of its time that the
preset quick waits for data.
"""

import argparse
import itertools
import os
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import apart, command, run

BATCH, BATCHES, WANTED_RATE, VIDEO_EPISODES = 64, 30, 256 * 10, 3


def rate(batches: Iterator[object]) -> float:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    next(batches)
    started_s = time.perf_counter()
    count = sum(1 for _ in itertools.islice(batches, BATCHES))
    return count * BATCH / (time.perf_counter() - started_s)


def iwr(store: str, limit_bytes: int) -> float:
    resource.setrlimit(resource.RLIMIT_DATA, (limit_bytes, limit_bytes))
    import torch

    from iwr_core.common.workspace import Workspace
    from iwr_core.data.store.scaling import Scaling
    from iwr_core.data.store.steps import Steps
    from iwr_core.data.store.store import Store
    from iwr_core.learning.loader import batches
    from iwr_core.pipeline.runs.preset import load_preset
    from iwr_core.policy.cotraining import CoTraining

    steps, config = Steps(Store(Path(store))), load_preset("bridge", Workspace.at()).policy
    draw = CoTraining(config, Scaling.fit(steps, True), steps, None)
    cpu = torch.device("cpu")
    with batches(lambda step: draw(np.random.default_rng(step), BATCH), range(1000), cpu) as made:
        return rate(made)


def lerobot(root: str) -> float:
    from lerobot.datasets.lerobot_dataset import LeRobotDataset, LeRobotDatasetMetadata
    from torch.utils.data import DataLoader, RandomSampler

    about = LeRobotDatasetMetadata("local/export", root)
    times = dict.fromkeys([about.camera_keys[0], "observation.state"], (-1, 0)) | {
        "action": range(16)
    }
    deltas = {key: [step / about.fps for step in steps] for key, steps in times.items()}
    data = LeRobotDataset("local/export", root, delta_timestamps=deltas, return_uint8=True)
    return rate(iter(DataLoader(data, BATCH, sampler=RandomSampler(data, True, 1000 * BATCH))))


def as_video(root: str, out: str) -> None:
    """Writes the first episodes as LeRobot's videos. A seek costs the same in few as in many."""
    from lerobot.datasets.lerobot_dataset import LeRobotDataset

    data = LeRobotDataset(
        "local/export", root, episodes=list(range(VIDEO_EPISODES)), return_uint8=True
    )
    camera = data.meta.camera_keys[0]
    features = {key: data.features[key] for key in ("observation.state", "action")}
    video = LeRobotDataset.create(
        "local/video",
        data.fps,
        features | {camera: data.features[camera] | {"dtype": "video"}},
        out,
    )
    for index in range(len(data)):
        row = data[index]
        if index and row["frame_index"] == 0:
            video.save_episode()
        image = row[camera].permute(1, 2, 0).numpy()
        video.add_frame({key: row[key] for key in (*features, "task")} | {camera: image})
    video.save_episode()
    video.finalize()


def waiting(store: str) -> float:
    import torch

    from iwr_core.common.workspace import Workspace
    from iwr_core.data.store.scaling import Scaling
    from iwr_core.data.store.steps import Steps
    from iwr_core.data.store.store import Store
    from iwr_core.learning.device import Compute
    from iwr_core.learning.loader import batches
    from iwr_core.learning.state import TrainingState
    from iwr_core.pipeline.runs.preset import load_preset
    from iwr_core.policy.cotraining import CoTraining, Kept
    from iwr_core.policy.diffusion.model import DiffusionPolicy

    prior, config = Steps(Store(Path(store))), load_preset("quick", Workspace.at()).policy
    demos, cpu = Steps(prior.store, prior.entries[:2]), torch.device("cpu")
    kept = Kept(prior, np.arange(0, len(prior), 3))
    draw = CoTraining(config, Scaling.fit(prior, True), demos, kept)
    state = TrainingState(DiffusionPolicy(config, *prior.sizes), config.training, Compute(cpu))
    busy_s, started_s = 0.0, time.perf_counter()
    with batches(lambda step: draw(np.random.default_rng(step), BATCH), range(300), cpu) as made:
        for batch in made:
            busy_s -= time.perf_counter()
            state.take_step(batch, 0)
            busy_s += time.perf_counter()
    return 1 - busy_s / (time.perf_counter() - started_s)


def prepare(source: Path, steps: int, folder: Path) -> None:
    from iwr_core.data.store.store import Store

    if not (folder / "lerobot").is_dir():
        command("import", source, "--out", folder / "once")
        copies = -(-steps // Store(folder / "once").steps)
        command("import", *[folder / "once"] * copies, "--out", folder / "store")
        command("export", folder / "store", "--out", folder / "lerobot", "--workspace", folder)


def drop_from_cache(folder: Path) -> int:
    """Drops a folder's files from the page cache, and returns their size."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    for path in files:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return sum(path.stat().st_size for path in files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("episodes", type=Path)
    parser.add_argument("--lerobot", type=Path, required=True, metavar="PYTHON")
    parser.add_argument("--folder", type=Path, required=True, metavar="SCRATCH")
    parser.add_argument("--steps", type=int, default=50_000, help="(default: 50000)")
    arguments = parser.parse_args()
    prepare(arguments.episodes, arguments.steps, folder := arguments.folder)
    if not (folder / "video").is_dir():
        apart(as_video, str(folder / "lerobot"), str(folder / "video"), python=arguments.lerobot)
    size = drop_from_cache(folder / "store")
    ours = apart(iwr, str(folder / "store"), limit := size * 2 // 3, threads=1)
    print(
        f"IWR, {size / 1e6:,.0f} MB with {limit / 1e6:,.0f} MB allowed: {ours:.0f} samples a second"
    )
    print(f"It needs {WANTED_RATE / ours:.1f} cores for 10 batches of 256 a second.")
    for name, about in (("lerobot", "the same JPEG files"), ("video", "its own videos")):
        drop_from_cache(folder / name)
        theirs = apart(lerobot, str(folder / name), threads=1, python=arguments.lerobot)
        print(f"LeRobot, {about}: {theirs:.0f} a second. IWR is {ours / theirs:.1f} times as fast.")
    print(f"quick waits for data {apart(waiting, str(folder / 'store')):.1%} of the time.")


if __name__ == "__main__":
    run(main)
