"""`iwr sweep`."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from iwr_core.cli import learn
from iwr_core.cli.parser import Commands, whole_number
from iwr_core.common.errors import require, require_known
from iwr_core.pipeline.options import ComputeOptions


def register(commands: Commands) -> None:
    parser = commands.add("sweep", sweep)
    parser.add("grid", "a YAML file, or a shipped sweep such as rooms or square", metavar="SWEEP")
    only = parser.add_mutually_exclusive_group()
    parser.add_switch("--train-only", "only train, and write a plan for real-arm trials", only)
    parser.add_switch("--report", "only write the tables and the plot, from existing results", only)
    parser.add_switch("--list", "only list the cells (task, method, seed) by number", only)
    about = "only check that each task's demos succeed when they are sent as a policy's actions"
    parser.add_switch("--check", about, only)
    parser.add("--method", "run only these methods", nargs="+", action="extend", metavar="NAME")
    about = "an installed clone of the release that a method names"
    parser.add("--release", about, type=Path, metavar="FOLDER")
    parser.add("--cell", "run only the cell with this number", type=whole_number(0), metavar="N")
    parser.add_count("--jobs", "cells to run in parallel (default: 1 with CUDA, else one per core)")
    about = "the CSV file of results (default: sweeps/SWEEP/results.csv)"
    parser.add("--rows", about, type=Path, metavar="FILE")
    learn.add_sim(parser)
    parser.add_options(ComputeOptions)


def sweep(arguments: Namespace) -> None:
    """Train and score a grid of tasks, methods and seeds, and write its tables.

    If it is interrupted, run the same command to resume.
    """
    from iwr_core.evaluation.sweeps.config import load_sweep
    from iwr_core.evaluation.sweeps.runner import Sweeper
    from iwr_core.learning import distributed

    with learn.requested(arguments) as base:
        require(
            distributed.world_size() == 1,
            "A sweep is not for torchrun. Give each process its own --cell.",
        )
        grid = load_sweep(arguments.grid, base.workspace)
        cells, rows = grid.cells(), arguments.rows or grid.folder(base.workspace) / "results.csv"
        if arguments.list:
            print("\n".join(f"{number:<5}{cell.name}" for number, cell in enumerate(cells)))
            return
        require(rows.suffix == ".csv", f"--rows is {rows}. Name a .csv file.")
        if arguments.cell is not None:
            require(
                arguments.cell < len(cells),
                f"--cell is {arguments.cell}, and the cells are 0 to {len(cells) - 1}. See --list.",
            )
            cells = [cells[arguments.cell]]
        for name in arguments.method or ():
            require_known("method", name, [method.name for method in grid.methods])
        cells = [c for c in cells if c.method.name in (arguments.method or [c.method.name])]
        sweeper, scoring = Sweeper(grid, base, rows, arguments.release), not arguments.train_only
        if not arguments.report:
            sweeper.check(cells, scoring)
            if arguments.check:
                _check_harness(sweeper.check_harness(cells, arguments.jobs))
                return
            sweeper.run(cells, scoring, arguments.jobs)
        if scoring:
            print(f"{sweeper.report()}\nRows, tables and plot: {rows}, .md and .png")
        else:
            print(f"The plan for the arm: {sweeper.plan_for_the_arm()}")


def _check_harness(replayed: Iterable[tuple[str, int]]) -> None:
    from iwr_core.evaluation.sweeps.runner import LEAST_REPLAYED, REPLAYS

    failed = []
    for task, successes in replayed:
        print(f"{task}: {successes}/{REPLAYS} demos replay, simulated", flush=True)
        failed += [task] * (successes < LEAST_REPLAYED)
    require(
        not failed,
        f"Fewer than {LEAST_REPLAYED} demos replay in {', '.join(failed)}, so a policy that copies "
        "them perfectly would fail there too. Look at the simulator's controller and its operator.",
    )
