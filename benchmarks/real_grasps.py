"""How far from the real grasp a policy closes its fingers, with each real recording left out.

python benchmarks/real_grasps.py SAMPLES PRIOR --method blind default
python benchmarks/real_grasps.py SAMPLES PRIOR --method release-2 --release CLONE

Run it in a workspace. SAMPLES has Ctrl-World's Franka and PALO's WidowX, and PRIOR is a store. A
policy learns from four recordings. It is then shown the fifth one's first frame, and moves an ideal
arm from that one's first pose. The frame stays as it is. The error is the horizontal distance
between its first grasp and the recording's. `blind` here is the mean of the other four grasps.
It is frozen, like the other suites. The same command resumes.
"""

import argparse
import contextlib
import csv
import dataclasses
import json
import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from scipy.spatial.transform import Rotation

import iwr_core
from iwr_core.common.workspace import Workspace
from iwr_core.data.episode import Episode, labelled
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.labels import GRIPPER, gripper_from_opening
from iwr_core.data.source import Part, Source
from iwr_core.evaluation.sweeps.release import Release
from iwr_core.pipeline.runs.request import Request
from iwr_core.policy.protocol import GaveUp, Policy, predicted
from iwr_core.policy.remote.outside import OutsidePolicy, outside_policy
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import rig_label

ROWS = Path(__file__).resolve().parent / "results/real-grasps.csv"
COLUMNS = "suite", "task", "method", "seed", "left_out", "successes", "trials", "error_mm"
RELEASES = {"release-2": "6dd99d7"}
SUCCESS_MM = 20
LOW_M = 0.05  # Fingers that close further above the recording's lowest point close on nothing.
CLOSING_STEPS = 2
MOST_STEPS = 120
ROBOTIQ_M = 0.16  # From the Franka's flange to the fingertips.


def franka(samples: Path, camera: int) -> Iterator[Episode]:
    folder = samples / "franka/pickplace"
    for file in sorted(folder.glob("annotation/val/*.json")):
        about = json.loads(file.read_text())
        raw = np.array(about["states"])
        flange = Rotation.from_euler("xyz", raw[:, 3:6])
        angles = (flange * Rotation.from_euler("x", math.pi)).as_euler("xyz")
        tips = raw[:, :3] + flange.apply([0, 0, ROBOTIQ_M])
        states = np.column_stack([tips, angles, 1 - raw[:, GRIPPER]])
        commands = np.diff(states, axis=0)
        commands[:, GRIPPER] = gripper_from_opening(states[:, GRIPPER])
        with av.open(folder / f"videos/val/{file.stem}/{camera}.mp4") as video:
            frames = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
        cameras, rig = {MAIN: frames.__getitem__}, rig_label("droid", "panda")
        yield labelled(file.stem, about["texts"][0], states, commands, cameras, rig)


def palo(samples: Path) -> Iterator[Episode]:
    """Each begins once the drawer is open and let go, so its first grasp is of the loose object."""
    for folder in "bridge-raw/palo", "more/bridge-raw/palo":
        for whole in iwr_core.open_dataset(samples / folder):
            opens = np.flatnonzero(np.diff(whole.actions[:, GRIPPER]) > 0)[0]
            first = opens + np.argmax(whole.states[opens:, GRIPPER] > 0.9)
            cut = {key: vars(whole)[key][first:] for key in ("states", "actions", "commands")}
            frames = [whole.frame(step) for step in range(first, len(whole))]
            yield dataclasses.replace(whole, **cut, cameras={MAIN: frames.__getitem__})


def grasp_in(states: np.ndarray, actions: np.ndarray, lowest_m: float) -> np.ndarray | None:
    closes = np.flatnonzero((actions[:, GRIPPER] < 0.5) & (states[:, 2] < lowest_m + LOW_M))
    step = closes[0] + CLOSING_STEPS if len(closes) else len(states)
    return states[step, :2] if step < len(states) else None


def grasp_of(demo: Episode) -> np.ndarray:
    return grasp_in(demo.states, demo.actions, demo.states[:, 2].min())


def grasp_by(policy: Policy, executed_steps: int, demo: Episode) -> np.ndarray | None:
    states, actions, frame = [demo.states[0]], [], demo.frame(0)
    policy.reset()
    with contextlib.suppress(GaveUp):
        while len(actions) < MOST_STEPS:
            seen = states[-policy.history :]
            for action in predicted(policy, [frame] * len(seen), seen)[:executed_steps]:
                actions.append(action)
                states.append(np.append((states[-1] + action)[:GRIPPER], action[GRIPPER] > 0.5))
            grasp = grasp_in(np.array(states[:-1]), np.array(actions), demo.states[:, 2].min())
            if grasp is not None:
                return grasp
    return None


@dataclass(frozen=True)
class Given(Source):
    episodes: list[Episode]
    format = label = "real"

    def parts(self) -> list[Part]:
        return [Part("all", ",".join(episode.name for episode in self.episodes))]

    def read(self, part: Part, match: str | None) -> Iterator[Episode]:
        return iter(self.episodes)


def grasp_of_method(
    method: str, task: str, others: list[Episode], demo: Episode, arguments: argparse.Namespace
) -> np.ndarray | None:
    if method == "blind":
        return np.mean([grasp_of(other) for other in others], axis=0)
    folder = Path("real-grasps", task, demo.name.replace("/", "-"))
    import_sources([Given(others)], demos := folder / "demos")
    if method not in RELEASES:
        learner = None if method == "default" else method
        data = {"demos": demos, "prior": arguments.prior, "workspace": "."}
        policy = iwr_core.load_policy(iwr_core.teach(task, **data, learner=learner).path)
        return grasp_by(policy, policy.checkpoint.config.execution.executed_steps, demo)
    release, run = Release.in_clone(arguments.release, RELEASES[method], Path()), folder / method
    data = {"demos": (demos,), "prior": (arguments.prior,), "out": run}
    if release.teach(Request(workspace=Workspace.at(), task=task, **data), may_fall_back=False):
        return None
    with release.serving(run) as address:
        served = OutsidePolicy(outside_policy(address), [MAIN], demo.rate_hz, demo.instruction)
        with contextlib.closing(served):
            return grasp_by(served, served.adapter.execution.executed_steps, demo)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("prior", type=Path)
    parser.add_argument("--method", nargs="+", required=True)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--rows", type=Path, default=ROWS)
    arguments = parser.parse_args()
    if not arguments.rows.exists():
        arguments.rows.write_text(",".join(COLUMNS) + "\n")
    rows = csv.DictReader(arguments.rows.read_text().splitlines())
    done = {(row["task"], row["method"], row["left_out"]): float(row["error_mm"]) for row in rows}
    tasks = {f"franka-{camera}": list(franka(arguments.samples, camera)) for camera in (0, 1)}
    tasks["palo"] = list(palo(arguments.samples))
    for method in arguments.method:
        for task, demos in tasks.items():
            for demo in (demo for demo in demos if (task, method, demo.name) not in done):
                others = [other for other in demos if other is not demo]
                grasp = grasp_of_method(method, task, others, demo, arguments)
                error_mm = math.inf if grasp is None else 1000 * math.dist(grasp, grasp_of(demo))
                done[task, method, demo.name] = error_mm
                score = int(error_mm <= SUCCESS_MM), 1, f"{error_mm:.0f}"
                with arguments.rows.open("a") as file:
                    row = "real-grasps", task, method, 0, demo.name, *score
                    csv.writer(file, lineterminator="\n").writerow(row)
            errors_mm = [done[task, method, demo.name] for demo in demos]
            each = ", ".join(f"{error_mm:.0f}" for error_mm in errors_mm)
            print(f"{task}, {method}: {statistics.median(errors_mm):.0f} mm at the median ({each})")


if __name__ == "__main__":
    main()
