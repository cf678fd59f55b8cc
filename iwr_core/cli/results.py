"""`iwr runs` and `iwr predict`."""

import contextlib
import itertools
import json
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands
from iwr_core.common.errors import require
from iwr_core.common.progress import counted
from iwr_core.common.workspace import Workspace, start_of_name
from iwr_core.evaluation.options import ANY_POLICY

if TYPE_CHECKING:
    from iwr_core.data.episode import Episode


def register(commands: Commands) -> None:
    parser = commands.add("runs", runs)
    parser.add("folder", "where to look (default: runs/)", type=Path, nargs="?", metavar="FOLDER")
    parser.add_json()

    parser = commands.add("predict", predict)
    parser.add("run", ANY_POLICY, metavar="RUN")
    parser.add("--task", "for an outside policy, the task whose demos it is to predict")
    parser.add("--demos", "the demos to predict (default: the run's)", type=Path, metavar="PATH")
    parser.add_shared("device")


def runs(arguments: Namespace) -> None:
    """List the runs, oldest first, with their method, seed and exact demos."""
    from iwr_core.pipeline.runs.run import list_runs

    workspace = Workspace.at(arguments.folder or arguments.workspace)
    folder = arguments.folder or workspace.runs
    found = list_runs(folder) or (list_runs(workspace.runs) if arguments.folder else [])
    if not (found or arguments.json) and (found := list_runs((demo := workspace.of_the_demo).runs)):
        print(f"{folder} has none. These are `iwr demo`'s, for --workspace {demo.root}")
    rows = [
        {
            "name": run.name,
            "task": run.recipe.task,
            "method": run.recipe.method,
            "learner": run.recipe.learner.name,
            "preset": run.recipe.preset.name,
            "seed": run.recipe.seed,
            "prior": run.recipe.prior.label if run.recipe.prior else None,
            "trained": run.finished,
            "demos": [demo.name for demo in run.recipe.demos],
        }
        for run in found
    ]
    if arguments.json:
        print(json.dumps(rows))
    elif not rows:
        print(f"There are no runs in {folder}. `iwr teach` makes one.")
    else:
        print_table(rows)


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    print("\n".join(table_lines(rows)))


def table_lines(rows: Sequence[Mapping[str, object]]) -> list[str]:
    table = [*map(list, rows[:1]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " ".join(map(str, value)) or "none"
    return "-" if value is None else str(value)


def predict(arguments: Namespace) -> None:
    """Plot a policy's predicted actions against the demos, as a check before deployment."""
    from iwr_core.data.labels import LABEL_KIND
    from iwr_core.evaluation.entrants import Own, find_policy
    from iwr_core.evaluation.predict import compare
    from iwr_core.pipeline.runs.demos import demo_steps
    from iwr_core.pipeline.runs.held_out import held_out_steps
    from iwr_core.pipeline.runs.run import Run
    from iwr_core.policy.remote.outside import OutsidePolicy

    workspace, held_out = Workspace.at(arguments.workspace), None
    entrant = find_policy(arguments.run, None, workspace)
    if isinstance(entrant, Own):
        require(
            entrant.checkpoint.label_kind == LABEL_KIND,
            "`iwr predict` plots a WidowX's actions, and this policy has others.",
        )
        policy, out = entrant.load(arguments.device), entrant.path / "predictions.png"
        if arguments.demos:
            demos = _first_demos(arguments.demos)
        else:
            run = Run.read(entrant.path)
            demos = demo_steps(run.recipe, workspace).episodes
            held_out = held_out_steps(run, workspace)
        stride = entrant.checkpoint.config.execution.executed_steps
        result = compare(policy, stride, demos, out, entrant.name)
    else:
        require(arguments.demos or arguments.task, "Name its demos, with --task or --demos.")
        demos = _first_demos(arguments.demos or workspace.demos(arguments.task))
        require(demos[0].action_space.kind == LABEL_KIND, "Give demos that a WidowX recorded.")
        out = workspace.root / f"predictions-{start_of_name(entrant.name)}.png"
        seen = demos[0].cameras, demos[0].rate_hz, demos[0].instruction
        with contextlib.closing(OutsidePolicy(entrant, *seen)) as outside:
            stride = outside.adapter.execution.executed_steps
            result = compare(outside, stride, demos, out, entrant.name)
    if held_out:
        print("On the demos that it was trained on:")
    if _print_fit(result, out):
        print("That is a poor fit: look at the training before you look at the arm.")
    if held_out:
        out, title = out.with_stem("predictions-held-out"), f"{entrant.name}, on held-out demos"
        unseen = compare(policy, stride, held_out.episodes, out, title)
        print(f"On {counted(len(held_out.entries), 'held-out demo')}:")
        if _print_fit(unseen, out) and unseen["error_m"] > 2 * result["error_m"]:
            print("It fits those much worse than its own demos. More demos would help.")


def _print_fit(result: Mapping[str, float], plot: Path) -> bool:
    """Returns whether the fit is poor."""
    error_mm, motion_mm = result["error_m"] * 1000, result["motion_m"] * 1000
    print(
        f"A step moves {motion_mm:.1f} mm on average, and the prediction is {error_mm:.1f} mm off."
    )
    print(f"The gripper agrees in {result['gripper_agreement']:.0%} of the steps.")
    print(f"Plot: {plot}")
    return error_mm > motion_mm / 2


def _first_demos(path: Path) -> list["Episode"]:
    from iwr_core.data.importing.sources import open_dataset
    from iwr_core.evaluation.predict import MAX_DEMOS

    demos = list(itertools.islice(open_dataset(path), MAX_DEMOS))
    require(demos, f"{path} has no episode that can be read.")
    return demos
