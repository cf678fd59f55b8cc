"""`iwr check-gpu`."""

import dataclasses
import tempfile
import time
from argparse import Namespace
from pathlib import Path

from iwr_core.cli import learn
from iwr_core.cli.parser import Commands
from iwr_core.common.errors import require
from iwr_core.common.progress import duration
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.options import ComputeOptions

SWEEP = "lab-small"


def register(commands: Commands) -> None:
    parser = commands.add("check-gpu", check_gpu, workspace=False)
    parser.add_shared(preset=f"the preset to train and score (default: {SWEEP})")
    parser.add("--timed", "the preset to time a few steps of", default="lab", metavar="PRESET")
    parser.add_count("--episodes", "the number of episodes in the simulated prior", 1200)
    parser.add_count("--trials", "the number of trials to score", 20)
    parser.add_options(ComputeOptions)


def check_gpu(arguments: Namespace) -> None:
    """Check the GPU: train a small policy on it, and score that policy in the simulator.

    It also times the full-size networks. It works in a temporary folder, and keeps nothing.
    """
    from iwr_core.evaluation.sweeps.config import Scripted, load_sweep
    from iwr_core.evaluation.sweeps.rows import read_rows
    from iwr_core.evaluation.sweeps.runner import Sweeper
    from iwr_core.learning import distributed
    from iwr_core.learning.device import describe_gpu
    from iwr_core.pipeline.runs.demos import data_of
    from iwr_core.pipeline.runs.estimate import Work
    from iwr_core.pipeline.runs.preset import load_preset
    from iwr_core.pipeline.runs.run import Run

    started_s = time.monotonic()
    device = "the CPU" if arguments.device == "cpu" else describe_gpu(arguments.device)
    print(f"Device:           {device}", flush=True)
    with learn.requested(arguments) as request, tempfile.TemporaryDirectory() as folder:
        require(
            distributed.world_size() == 1,
            "This command does not run under torchrun. Check each GPU with --device cuda:N.",
        )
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
        sweeper.check(sweep.cells(), scoring=True)
        sweeper.run(cells := sweep.cells(), scoring=True, jobs=1)
        (row,) = read_rows(sweeper.rows_file)
        print(f"Trained:          preset {sweep.preset} on {compute}, for {row.step:,} steps")
        print(f"Simulated score:  {row.successes}/{row.trials}", flush=True)
        recipe = Run.read(sweep.folder(workspace) / "runs" / cells[0].name).recipe
        data, recipe = data_of(recipe, workspace), dataclasses.replace(recipe, preset=timed)
        costs = Work.of(recipe, data, workspace, compute).estimate(compute)
        print(f"At full size:     {costs}, with the preset {timed.name}")
    print(f"Finished in {duration(time.monotonic() - started_s)}.")
