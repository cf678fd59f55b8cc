"""The sink simulator as a sweep uses it: its checks, and its scripted data."""

import contextlib
import dataclasses

from iwr_core.common.errors import require
from iwr_core.data.episode import Episode
from iwr_core.data.source import Part, Source
from iwr_core.robot.execution import Execution, Replay, start_rollout
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.task import Task, load_task
from iwr_core.sim.environment import Scripted, TaskSpec
from iwr_core.sim.rollout import ChunkPlayer, roll_out
from iwr_core.sim.sink.prior import ScriptedDemos, VariedPrior
from iwr_core.sim.sink.rooms_prior import RoomsPrior
from iwr_core.sim.sink.scenes import draw_scene, simulated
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

    @classmethod
    def replays(cls, task: TaskSpec, count: int, seed: int) -> list[bool]:
        (loaded, rig), outcomes = task_and_rig(task), []
        with contextlib.closing(cls(rig, sim := simulated(loaded))) as sink:
            for demo in cls.scripted_demos(task, count, seed).read(Part("all", ""), None):
                assert isinstance(demo, Episode)
                sink.restart(rig, draw_scene(sim, demo.name))
                policy = Replay(demo.actions, Execution.executed_steps)
                rollout = start_rollout(Execution(), policy.history, loaded.step_limit, rig.lag_s)
                ending = roll_out(sink, ChunkPlayer(policy, rollout, delay_s=0)).ending
                outcomes.append(ending.code == "success")
        return outcomes
