"""`iwr sweep`."""

from argparse import Namespace
from pathlib import Path

from iwr_core.cli import learn
from iwr_core.cli.parser import Commands, whole_number
from iwr_core.common.errors import require


def register(commands: Commands) -> None:
    parser = commands.add("sweep", sweep)
    parser.add_argument(
        "grid", metavar="SWEEP", help="a YAML file, or sink, lab-small, square, libero or bridge"
    )
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--train-only", action="store_true", help="and write the plan for the arm")
    only.add_argument("--report", action="store_true", help="only write the tables of the rows")
    only.add_argument("--list", action="store_true", help="only list the cells, with their numbers")
    parser.add_argument("--cell", type=whole_number(0), metavar="N", help="run only this one")
    parser.add_argument(
        "--jobs",
        type=whole_number(1),
        metavar="N",
        help="cells at a time (default: 1 with CUDA, else one for each core)",
    )
    parser.add_argument(
        "--rows", type=Path, metavar="FILE", help="(default: sweeps/SWEEP/results.csv)"
    )
    learn.add_sim(parser)
    learn.add_steps(parser)
    learn.add_compute(parser)


def sweep(arguments: Namespace) -> None:
    """Train and score a grid of tasks, methods and seeds, and write its tables.

    The same command resumes it.
    """
    from iwr_core.learning import team
    from iwr_core.pipeline.sweep import Sweeper
    from iwr_core.pipeline.sweep_file import load_sweep

    with learn.requested(arguments) as base:
        require(team.size() == 1, "A sweep is not for torchrun. Give each process its own --cell.")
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
        sweeper, scoring = Sweeper(grid, base, rows), not arguments.train_only
        if not arguments.report:
            sweeper.check(scoring)
            sweeper.run(cells, scoring, arguments.jobs)
        if scoring:
            print(f"{sweeper.report()}\nRows, tables and plot: {rows}, .md and .png")
        else:
            print(f"The plan for the arm: {sweeper.plan_for_the_arm()}")
