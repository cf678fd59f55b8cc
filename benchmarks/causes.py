"""Plants three causes in a room, and prints which ones each report names.

taskset -c 0 python benchmarks/causes.py --workspace FOLDER

FOLDER has the prior of the sweep `rooms` in priors/. The faults are planted in this process, so it
must have one core, or else the trials would run in others.
"""

import argparse
import contextlib
import dataclasses
import json
import re
import shutil
from pathlib import Path

import iwr_core
from harness import CORES
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.rooms.room import Room
from iwr_core.sim.sink.scenes import room_of, simulated
from planted import move_the_camera, planted, record_demo, weaken_the_elbow

TASK, DEMOS, TRIALS = "dev-courgette", 5, 6


def outside_the_region(folder: Path) -> str:
    """Writes the task with its item 7 to 9 cm beyond the far edge of its usual region."""
    sim = simulated(load_task(TASK))
    side = Room(str(room_of(sim))).side
    props = [
        {"kind": sim.item, "x_m": [0.41, 0.43], "y_m": [-0.09 * side, -0.06 * side]},
        {"kind": sim.place, "x_m": [0.29, 0.33], "y_m": [0.08 * side, 0.1 * side]},
    ]
    (path := folder / "outside" / f"{TASK}.yaml").parent.mkdir(exist_ok=True)
    path.write_text(
        json.dumps({"extends": TASK, "sim": dataclasses.asdict(sim) | {"props": props}})
    )
    return str(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workspace", type=Path, required=True)
    parser.add_argument("--prior", default="24-rooms-960-0")
    given = parser.parse_args()
    if CORES > 1:
        parser.error("run it on one core")
    shutil.rmtree(demos := given.workspace / "demos" / TASK, ignore_errors=True)
    for number in range(DEMOS):
        record_demo(demos, load_task(TASK), f"demo/0/{number}")
    run = iwr_core.teach(TASK, prior=given.prior, workspace=given.workspace)
    for name, fault, task in (
        ("clean", None, TASK),
        ("camera", move_the_camera, TASK),
        ("starts", None, outside_the_region(given.workspace)),
        ("joint", weaken_the_elbow, TASK),
    ):
        with planted(fault) if fault else contextlib.nullcontext():
            result = iwr_core.evaluate(run, task, TRIALS, given.workspace, name=f"causes-{name}")
        named = re.findall(r'data-cause="(\w+)"', result.report.read_text())
        print(f"{name}: {result.successes}/{result.trials}, names {named}", flush=True)


if __name__ == "__main__":
    main()
