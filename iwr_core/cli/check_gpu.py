"""`iwr check-gpu`."""

import dataclasses
import tempfile
import time
from argparse import Namespace
from pathlib import Path

from iwr_core.cli import learn
from iwr_core.cli.parser import Commands, whole_number
from iwr_core.common.errors import require
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace

SWEEP = "lab-small"


def register(commands: Commands) -> None:
    parser = commands.add("check-gpu", check_gpu, workspace=False)
    parser.add_argument("--preset", help=f"to train and score (default: {SWEEP})")
    parser.add_argument(
        "--timed", default="lab", metavar="PRESET", help="to time a few steps of (default: lab)"
    )
    for flag, default, what in (("--episodes", 1200, "in the prior"), ("--trials", 20, "to score")):
        parser.add_argument(
            flag,
            type=whole_number(1),
            default=default,
            metavar="N",
            help=f"{what} (default: {default})",
        )
    learn.add_steps(parser)
    learn.add_compute(parser)


def check_gpu(arguments: Namespace) -> None:
    """Check the card, train a small policy on it, and score that in the simulator.

    It also times the full-size networks. It works in a temporary folder, and keeps nothing.
    """
    from iwr_core.evaluation.rows import read_rows
    from iwr_core.learning import team
    from iwr_core.learning.device import describe_gpu
    from iwr_core.pipeline.estimate import Work
    from iwr_core.pipeline.plan import data_of
    from iwr_core.pipeline.preset import load_preset
    from iwr_core.pipeline.runs import Run
    from iwr_core.pipeline.sweep import Sweeper
    from iwr_core.pipeline.sweep_file import Scripted, load_sweep

    started_s = time.monotonic()
    card = "the CPU" if arguments.device == "cpu" else describe_gpu(arguments.device)
    print(f"Device:           {card}", flush=True)
    with learn.requested(arguments) as request, tempfile.TemporaryDirectory() as folder:
        require(team.size() == 1, "This is not for torchrun. Check each card with --device cuda:N.")
        workspace, compute = Workspace.at(Path(folder)), request.compute()
        timed, shipped = load_preset(arguments.timed, workspace), load_sweep(SWEEP, workspace)
        sweep = dataclasses.replace(
            shipped,
            preset=arguments.preset or shipped.preset,
            scripted=Scripted(prior_episodes=arguments.episodes),
            methods=shipped.methods[:1],
            seeds=shipped.seeds[:1],
            trials=arguments.trials,
        )
        request = dataclasses.replace(request, workspace=workspace)
        sweeper = Sweeper(sweep, request, Path(folder) / "rows.csv")
        sweeper.check(scoring=True)
        sweeper.run(cells := sweep.cells(), scoring=True, jobs=1)
        (row,) = read_rows(sweeper.rows_file)
        print(f"Trained:          preset {sweep.preset} on {compute}, for {row.step:,} steps")
        print(f"Simulated score:  {row.successes}/{row.trials}", flush=True)
        recipe = Run.read(sweep.folder(workspace) / "runs" / cells[0].name).recipe
        data, recipe = data_of(recipe, workspace), dataclasses.replace(recipe, preset=timed)
        costs = Work.of(recipe, data, workspace, compute).estimate(compute)
        print(f"At full size:     {costs}, with the preset {timed.name}")
    print(f"Finished in {duration(time.monotonic() - started_s)}.")
