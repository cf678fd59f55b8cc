"""Whether two proposed demos teach more than two random ones, on the development tasks.

python benchmarks/next_demos.py --workspace FOLDER

FOLDER has the prior of the sweep `rooms` in priors/. Each task starts from one demo, and its failed
trials give the proposals. Both policies are then scored at other starts. If there is only one
proposal, the second demo is random. A task with no failure is left out. It resumes.
"""

import argparse
import shutil
from pathlib import Path

import iwr_core
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.evaluation.diagnosis.proposals import Proposals
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.rows import Row, read_rows, write_rows
from iwr_core.pipeline.runs.run import Run
from iwr_core.robot.task import load_task
from planted import record_demo

FIRST_TRIALS, FIRST_SEED, TRIALS = 8, 100, 16


def score(
    task: str, method: str, scenes: list[str], count: int, given: argparse.Namespace
) -> tuple[Row, Path]:
    """Teaches from the first `count` scenes at which the scripted operator succeeds."""
    demos, name = given.workspace / "next-demos" / method / task, f"{task}-{method}"
    shutil.rmtree(demos, ignore_errors=True)
    for scene in [*scenes, *(f"demo/0/{number}" for number in range(1, 30))]:
        if len(kept_episodes(demos)) < count:
            record_demo(demos, load_task(task), scene)
    run = iwr_core.teach(task, demos=demos, prior=given.prior, workspace=given.workspace, name=name)
    trials, seed = (FIRST_TRIALS, FIRST_SEED) if count == 1 else (TRIALS, 0)
    result = iwr_core.evaluate(run, task, trials, given.workspace, seed=seed, name=name)
    row = Row(
        suite="next-demos",
        task=task,
        method=method,
        seed=0,
        successes=result.successes,
        trials=result.trials,
        step=Run.read(run.path).recipe.preset.policy.training.steps,
        kept=run.kept,
        outcomes="".join("FS"[success] for success in result.outcomes),
        recipe="",
    )
    return row, result.report.parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workspace", type=Path, required=True)
    parser.add_argument("--prior", default="24-rooms-960-0")
    parser.add_argument(
        "--rows", type=Path, default=Path(__file__).parent / "results/next-demos.csv"
    )
    given = parser.parse_args()
    done, first = {row.task for row in read_rows(given.rows)}, ["demo/0/0"]
    for task in (task.name for task in load_sweep("rooms-dev", Workspace.at()).tasks):
        if task in done:
            continue
        row, folder = score(task, "one-demo", first, 1, given)
        rows, made = [row], Proposals.of(Folder(folder))
        if proposed := [str(start.scene) for start in made.starts[:2]] if made else []:
            rows.append(score(task, "proposed", first + proposed, 3, given)[0])
            rows.append(score(task, "random", first, 3, given)[0])
        write_rows(given.rows, read_rows(given.rows) + rows)
        print(task, *(f"{row.method} {row.successes}/{row.trials}" for row in rows), flush=True)


if __name__ == "__main__":
    main()
