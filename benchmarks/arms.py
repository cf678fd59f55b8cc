"""The whole loop over ROS on each arm, through its real driver class and that driver's stand-in.

python benchmarks/arms.py PRIOR --workspace FOLDER

PRIOR is a store that the simulated WidowX made. Each arm records 5 demos of `corn`, learns with
the prior and without it, and runs both policies in one evaluation. All of it is in real time, so
keep the machine quiet. Ticks are the stamps of arm/target in the trials' recordings. It resumes,
so remove each arm's evaluations/ to time the ticks anew.
"""

import argparse
import csv
import sys
from pathlib import Path

import numpy as np
import rclpy

import arm_stand_ins
from control_tick import TICKS, stamps_in
from harness import command
from iwr.bringup.domain import take_own_domain
from iwr.bringup.graphs import Graph, make_graph
from iwr.commands.up import running
from iwr.nodes.parts.trials import planned_evaluation
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.statistics.analysis import Analysis

TASK, DEMOS = "corn", 5
METHODS = {"default": (), "demos-only": ("--preset", "keypoints", "--rule", "none")}


class ThroughTheDriver(Graph):
    def command(self, python: str, node: str) -> list[str]:
        words = super().command(python, node)
        return [python, arm_stand_ins.__file__, *words[3:]] if node == "arm" else words


def run_graph(name: str, folder: Path, **arguments: object) -> Graph:
    arguments |= {"task": TASK, "workspace": folder, "sim": True}
    plain = make_graph(name, {key: str(value) for key, value in arguments.items()})
    driver = arm_stand_ins.stand_in_for(plain.settings.load_rig(), rclpy.get_default_context())
    driver.start()
    try:
        with running(ThroughTheDriver(plain.kind, plain.settings)):
            pass
    finally:
        driver.close()
    return plain


def measure(arm: str, given: argparse.Namespace) -> dict[str, object]:
    workspace = Workspace.at(str(folder := given.workspace / arm))
    (folder / "rigs").mkdir(parents=True, exist_ok=True)
    (folder / "rigs/sim.yaml").write_text(f"extends: sim\narm: {arm}\n")
    (given.workspace / "indexes").mkdir(exist_ok=True)
    if not (folder / "indexes").exists():  # The arms share one index and one base policy.
        (folder / "indexes").symlink_to("../indexes")
    if len(kept_episodes(workspace.demos(TASK))) < DEMOS:
        run_graph("collect", folder, demos=DEMOS)
    for name, flags in METHODS.items():
        data = "--task", TASK, "--prior", given.prior, "--workspace", folder
        command("teach", *data, "--name", name, *flags)
    graph = run_graph("evaluate", folder, policy=",".join(METHODS), trials=given.trials)
    report = planned_evaluation(graph.settings).folder
    results = Analysis(TrialLog(report.log), report.identities()).results
    scores = {result.name: result.score.successes for result in results}
    intervals_ns = [np.diff(stamps_in(path, TICKS)) for path in report.trials.glob("*.mcap")]
    periods = np.concatenate(intervals_ns) * 1e-9 / graph.settings.load_rig().period_s
    ticks = {"ticks": len(periods), "tick_99": f"{np.percentile(periods, 99):.2f}"}
    return {"arm": arm, "trials": given.trials} | {name: scores[name] for name in METHODS} | ticks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prior", type=Path)
    parser.add_argument("--workspace", type=Path, required=True)
    parser.add_argument("--arms", nargs="+", default=["vx300s", "wxai"])
    parser.add_argument("--trials", type=int, default=10)
    given = parser.parse_args()
    take_own_domain()
    rclpy.init()
    for arm in given.arms:
        row = measure(arm, given)
        csv.writer(sys.stdout).writerows([row, row.values()])


if __name__ == "__main__":
    main()
