"""The sink simulator as a sweep uses it: its checks, and its scripted data."""

import dataclasses

from iwr_core.common.errors import require
from iwr_core.data.source import Source
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.task import Task, load_task
from iwr_core.sim.environment import Scripted, TaskSpec
from iwr_core.sim.sink.prior import ScriptedDemos, VariedPrior
from iwr_core.sim.sink.rooms_prior import RoomsPrior
from iwr_core.sim.sink.scenes import simulated
from iwr_core.sim.sink.simulation import Simulation


def task_and_rig(task: TaskSpec) -> tuple[Task, Rig]:
    loaded = load_task(task.name, task.workspace)
    return loaded, loaded.on(load_rig("sim", task.workspace))


class Sink(Simulation):
    @classmethod
    def check(cls, task: TaskSpec) -> None:
        loaded = load_task(task.name, task.workspace)
        require(loaded.sim, "The task has no 'sim' section to be scored by. Add --train-only.")
        simulated(loaded)

    @classmethod
    def fingerprint(cls, task: TaskSpec) -> list[object]:
        return [dataclasses.asdict(settings) for settings in task_and_rig(task)]

    @classmethod
    def scripted_prior(cls, task: TaskSpec, scripted: Scripted) -> Source:
        settings = load_rig("sim", task.workspace), scripted.prior_episodes, scripted.seed
        return RoomsPrior(*settings, scripted.rooms) if scripted.rooms else VariedPrior(*settings)

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        loaded, rig = task_and_rig(task)
        return ScriptedDemos(rig, loaded, count, seed)
