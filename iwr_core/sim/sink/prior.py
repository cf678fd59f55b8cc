"""A varied simulated prior: other items, put in any of three places. None is a shipped task's."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data.episode import Episode
from iwr_core.data.observed import episode_from_observations
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import PropRegion, SimTask, Task
from iwr_core.sim.operator import ScriptedOperator
from iwr_core.sim.props import ITEMS, PLACES, draw_scene, random_for, simulated
from iwr_core.sim.simulation import Simulation

PRIOR_ITEMS = sorted(set(ITEMS) - {"corn", "carrot", "eggplant"})
PRIOR_PLACES = ("plate", "bowl", "sink")
_DISHES = (
    PropRegion(kind="plate", x_m=(0.25, 0.31), y_m=(0.05, 0.075)),
    PropRegion(kind="bowl", x_m=(0.40, 0.42), y_m=(0.03, 0.075)),
)
_BESIDE_THE_RACK = (
    PropRegion(kind="bowl", x_m=(0.24, 0.30), y_m=(0.05, 0.075)),
    PropRegion(kind="rack", x_m=(0.40, 0.40), y_m=(-0.06, -0.06)),
)
_WITH_THE_RACK = (("bowl", None), ("rack", None), ("bowl", "rack"))  # a place, and where it goes
_START_SPREAD = np.array([0.03, 0.03, 0.02, 0.05, 0.05, 0.15, 0.0])
_EPISODES_PER_PART = 10


def demonstrate(simulation: Simulation, rig: Rig, key: str, instruction: str) -> Episode | None:
    """The scripted operator's attempt at the scene as it stands, or None if it fails."""
    operator = ScriptedOperator(key, rig.frame_s, rig.limits)
    frames_per_step = max(1, round(1 / rig.step_hz / rig.frame_s))
    observations, frame = [], 0
    while operator.phase != "done":
        seen = simulation.observe(with_image=frame % frames_per_step == 1 % frames_per_step)
        if seen.frames:
            observations.append(seen)
        if chunk := operator.step(seen, simulation.world.landmarks()):
            simulation.arm.on_chunk("teleop", chunk, seen.time_s)
        simulation.next_frame()
        frame += 1
    if not simulation.world.succeeded():
        return None
    return episode_from_observations(key, instruction, observations, rig.name, rig.step_hz)


@dataclass(frozen=True)
class SimulatedPrior(Source):
    """A source that makes its episodes as they are read, so `import` spreads and resumes it."""

    rig: Rig
    episodes: int
    seed: int = 0

    format = "simulated"

    def __post_init__(self) -> None:
        require(self.episodes >= 1, f"--episodes is {self.episodes}. Give 1 or more.")

    @property
    def label(self) -> str:
        return "simulated"

    def parts(self) -> list[Part]:
        stamp = f"{self.rig}/{self.seed}/{self.episodes}"
        return [Part(str(first), stamp) for first in range(0, self.episodes, _EPISODES_PER_PART)]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        first = int(part.name)
        with Simulation(self.rig, draw_scene(self._task(first), "")) as simulation:
            for number in range(first, min(first + _EPISODES_PER_PART, self.episodes)):
                task, key = self._task(number), f"prior/{self.seed}/{number}"
                shift = random_for(f"start/{key}").uniform(-1, 1, 7) * _START_SPREAD
                start = tuple((self.rig.start_state + shift).tolist())
                simulation.restart(
                    dataclasses.replace(self.rig, start_state=start), draw_scene(task, key)
                )
                instruction = f"put the {task.item} {PLACES[task.place].phrase}"
                if task.then_to:
                    instruction += f", and the {task.place} {PLACES[task.then_to].phrase}"
                episode = demonstrate(simulation, self.rig, key, instruction)
                yield episode or Skipped(key, "the scripted operator failed at it")

    @staticmethod
    def _task(number: int) -> SimTask:
        """Every item meets every place in turn, so each place has a third of the episodes."""
        item = PRIOR_ITEMS[number // len(PRIOR_PLACES) % len(PRIOR_ITEMS)]
        region = PropRegion(kind=item, x_m=(0.22, 0.36), y_m=(-0.14, -0.01), yaw_rad=(-0.5, 0.5))
        return SimTask(
            item=item, place=PRIOR_PLACES[number % len(PRIOR_PLACES)], props=(region, *_DISHES)
        )


class VariedPrior(SimulatedPrior):
    """Six kinds of task in equal shares: those three, and three in a scene with the dish rack.

    There the item goes in the bowl, in the rack, or in the bowl which then goes in the rack. So for
    each shipped task, one kind is the task with another item, and the rest begin alike and then go
    elsewhere.
    """

    @property
    def label(self) -> str:
        return "varied"

    @staticmethod
    def _task(number: int) -> SimTask:
        number, with_the_rack = divmod(number, 2)
        task = SimulatedPrior._task(number)
        if not with_the_rack:
            return task
        region = PropRegion(
            kind=task.item, x_m=(0.20, 0.28), y_m=(-0.14, -0.03), yaw_rad=(-0.5, 0.5)
        )
        place, then_to = _WITH_THE_RACK[number % len(_WITH_THE_RACK)]
        return SimTask(
            item=task.item, place=place, then_to=then_to, props=(region, *_BESIDE_THE_RACK)
        )


@dataclass(frozen=True)
class ScriptedDemos(Source):
    """A task's demos without ROS. Like a person, the operator tries again if an attempt fails."""

    rig: Rig
    task: Task
    count: int
    seed: int

    format = "simulated"

    @property
    def label(self) -> str:
        return self.task.name

    def parts(self) -> list[Part]:
        return [Part("all", repr(self))]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        task, rig, left = simulated(self.task), self.task.on(self.rig), self.count
        with Simulation(rig, draw_scene(task, "")) as simulation:
            for key in (f"demo/{self.seed}/{number}" for number in range(3 * self.count)):
                simulation.restart(rig, draw_scene(task, key))
                if episode := demonstrate(simulation, rig, key, self.task.instruction):
                    yield episode
                    if not (left := left - 1):
                        return
