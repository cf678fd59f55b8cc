"""The shipped tasks of the benchmark."""

from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.scenes import simulated

RIG = load_rig("sim")
TEST, DEV = (
    {task.name: simulated(load_task(task.name)) for task in load_sweep(name, Workspace.at()).tasks}
    for name in ("rooms", "rooms-dev")
)
TASKS = TEST | DEV
HARD_TEST, HARD_DEV = (
    {task.name: load_task(task.name) for task in load_sweep(name, Workspace.at()).tasks}
    for name in ("rooms-hard", "rooms-hard-dev")
)
HARD = HARD_TEST | HARD_DEV
