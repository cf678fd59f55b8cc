"""Scripted episodes in the sink: priors, whose items no shipped task uses, and a task's demos."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data.episode import Episode, episode_from_observations
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import PropRegion, SimTask, Task
from iwr_core.sim.scripted import ScriptedEpisodes
from iwr_core.sim.sink.operator import Operator, operator_for
from iwr_core.sim.sink.props import PLACES, random_for, skill_for
from iwr_core.sim.sink.scenes import draw_scene, simulated
from iwr_core.sim.sink.simulation import Simulation

PRIOR_ITEMS = "bread butter cheese cucumber leek lemon marker pepper sausage sponge".split()  # noqa: SIM905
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


def attempt(sink: Simulation, rig: Rig, operator: Operator) -> list[Observation]:
    """Lets the operator work at the current scene, and returns an observation for each step."""
    frames_per_step, frames = max(1, round(1 / rig.step_hz / rig.frame_s)), []
    while not operator.done:
        frames.append(seen := sink.observe())
        if chunk := operator.step(seen, sink.world.landmarks()):
            sink.arm.on_chunk("teleop", chunk, seen.time_s)
        sink.next_frame()
    return frames[1 % frames_per_step :: frames_per_step]


def demonstrate(sink: Simulation, rig: Rig, key: str, instruction: str) -> Episode | None:
    """Returns the scripted operator's attempt at the current scene, or None if it fails."""
    observations = attempt(sink, rig, operator_for(sink.world.scene, key, rig))
    if not sink.world.succeeded():
        return None
    return episode_from_observations(key, instruction, observations, rig.label, rig.step_hz)


def instruction_of(task: SimTask) -> str:
    item, place = (kind.replace("-", " ") for kind in (task.item, task.place))
    verb = {"push": "push", "wipe": "wipe"}.get(skill_for(task.place), "put")
    where = PLACES[task.place].phrase if task.place in PLACES else f"on the {place}"
    then = f", and the {place} {PLACES[task.then_to].phrase}" if task.then_to else ""
    return f"{verb} the {item} {where}{then}"


def start_of(rig: Rig, key: str) -> Rig:
    """The rig, with the arm starting a little off its usual pose."""
    shift = random_for(f"start/{key}").uniform(-1, 1, 7) * _START_SPREAD
    return dataclasses.replace(rig, start_state=tuple((rig.start_state + shift).tolist()))


@dataclass(frozen=True)
class SimulatedPrior(ScriptedEpisodes):
    """A source that makes its episodes as they are read, so that importing can resume."""

    rig: Rig
    episodes: int
    seed: int = 0

    label = "simulated"

    def __post_init__(self) -> None:
        require(self.episodes >= 1, f"--episodes is {self.episodes}. Give 1 or more.")

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        with contextlib.closing(Simulation(self.rig, self._task(int(part.name)))) as sink:
            for number in self.numbers_in(part):
                key = f"prior/{self.seed}/{number}"
                episode = self._episode(sink, number, key)
                yield episode or Skipped(key, "the scripted operator failed at it")

    def _episode(self, sink: Simulation, number: int, key: str) -> Episode | None:
        task = self._task(number)
        sink.restart(start_of(self.rig, key), draw_scene(task, key))
        return demonstrate(sink, self.rig, key, instruction_of(task))

    @staticmethod
    def _task(number: int) -> SimTask:
        """Pairs every item with every place in turn, so each place has a third of the episodes."""
        item = PRIOR_ITEMS[number // len(PRIOR_PLACES) % len(PRIOR_ITEMS)]
        region = PropRegion(kind=item, x_m=(0.22, 0.36), y_m=(-0.14, -0.01), yaw_rad=(-0.5, 0.5))
        return SimTask(
            item=item, place=PRIOR_PLACES[number % len(PRIOR_PLACES)], props=(region, *_DISHES)
        )


class VariedPrior(SimulatedPrior):
    """Six kinds of task in equal shares: the three places above, and three with a dish rack.

    There the item goes in the bowl, in the rack, or in the bowl which then goes in the rack. So for
    each shipped task, one kind is the task with another item, and the other five only begin alike.
    """

    label = "varied"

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
        with contextlib.closing(Simulation(rig, task)) as sink:
            for key in (f"demo/{self.seed}/{number}" for number in range(3 * self.count)):
                sink.restart(rig, draw_scene(task, key))
                if episode := demonstrate(sink, rig, key, self.task.instruction):
                    yield episode
                    if not (left := left - 1):
                        return
