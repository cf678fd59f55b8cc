"""Other people's simulators as a lab's rig: frames and the hand's pose out, our own actions in."""

import contextlib
import dataclasses
import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from iwr_core.common.errors import IwrError, require_known
from iwr_core.data.episode import Episode, labelled
from iwr_core.data.labels import GRIPPER
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.robot.ending import Ending
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import rig_label
from iwr_core.sim.environment import Environment, Judgement, SimObservation, TaskSpec
from iwr_core.sim.frames import LazyFrames
from iwr_core.sim.rollout import roll_out
from iwr_core.sim.scripted import FIRST_CONDITION, ScriptedEpisodes

WIDTH_PX, HEIGHT_PX = 640, 480


class PixelEnvironment(Environment[SimObservation, np.ndarray]):
    """As on our own arm, an action is a step's reached motion, and adds to the last target."""

    arm: ClassVar[str]
    tasks: ClassVar[Sequence[str]]
    cameras: tuple[str, ...] = (MAIN,)
    version: ClassVar[int] = 1  # Raise it with any change that could change a score.
    succeeded: bool

    @abstractmethod
    def __init__(self, task: TaskSpec) -> None: ...

    @abstractmethod
    def start(self, seed: int, condition: int) -> None: ...

    @abstractmethod
    def state(self) -> np.ndarray:
        """The measured x, y, z, roll, pitch, yaw and opening, in Bridge's conventions."""

    @abstractmethod
    def draw(self, camera: str) -> np.ndarray: ...

    @abstractmethod
    def move(self, motion: np.ndarray, is_open: bool) -> None:
        """Moves the hand for one step, from `self.target` to `self.target + motion`."""

    @abstractmethod
    def operate(self, seed: int, condition: int) -> Iterable[np.ndarray]:
        """Resets to that start, and returns the scripted operator's actions from there."""

    def reset(self, seed: int, condition: int) -> None:
        self.succeeded, self._moment = False, object()
        self.start(seed, condition)
        self.target = self.state()[:GRIPPER]

    def step(self, command: np.ndarray) -> None:
        self._moment = object()
        self.move(command[:GRIPPER], bool(command[GRIPPER] > 0.5))
        self.target = self.target + command[:GRIPPER]

    def observe(self) -> SimObservation:
        def draw(camera: str, moment: object = self._moment) -> np.ndarray:
            assert moment is self._moment, "A frame can be drawn only before the next step."
            return self.draw(camera)

        return SimObservation(self.state(), LazyFrames(self.cameras, draw))

    def judge(self) -> Judgement:
        return Judgement(Ending("success") if self.succeeded else None)

    def episode_of(self, actions: Iterable[np.ndarray], drawn: bool) -> Episode | None:
        """Sends the actions as a policy's would be, and returns the episode if it succeeds."""
        states, commands, frames = [], [], list[Mapping[str, Any]]()
        for action in itertools.islice(actions, self.step_limit):
            states.append(self.state())
            frames.append(dict(self.observe().images) if drawn else {})
            commands.append(action)
            self.step(action)
        if not self.succeeded:
            return None
        cameras = {c: [seen.get(c, b"") for seen in frames].__getitem__ for c in self.cameras}
        rig = rig_label("sim", self.arm)  # The name marks it as simulated.
        return labelled("", self.instruction, [*states, self.state()], commands, cameras, rig)

    def demonstrate(self, seed: int, first: int, drawn: bool = True) -> tuple[int, Episode]:
        """Returns the operator's first success from that condition on, with its condition."""
        for condition in range(first, first + OperatorsEpisodes.attempts):
            if demo := self.episode_of(self.operate(seed, condition), drawn):
                return condition, demo
        raise IwrError(
            f"The scripted operator keeps failing at {self.instruction}. Try another seed."
        )

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        require_known("task of this simulator", task.name, cls.tasks)
        for camera in task.cameras:
            require_known("camera of this simulator", camera, cls.cameras)

    @classmethod
    def fingerprint(cls, task: TaskSpec) -> list[object]:
        return [cls.version]

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        return OperatorsEpisodes(cls, cls.version, "demos", (task.name,), count, seed)

    @classmethod
    def replays(cls, task: TaskSpec, count: int, seed: int) -> list[bool]:
        outcomes = []
        with contextlib.closing(cls(task)) as world:
            for number in range(count):
                first = OperatorsEpisodes.first_condition("demos", number)
                condition, demo = world.demonstrate(seed, first, drawn=False)
                world.reset(seed, condition)
                play = functools.partial(world._then_at_rest, demo.actions)
                outcomes.append(roll_out(world, play).ending.code == "success")
        return outcomes

    def _then_at_rest(self, actions: np.ndarray, frames: object) -> Iterator[np.ndarray]:
        resting = itertools.repeat(np.append(np.zeros(GRIPPER), actions[-1, GRIPPER]))
        return itertools.islice(itertools.chain(actions, resting), self.step_limit)


@dataclass(frozen=True)
class OperatorsEpisodes(ScriptedEpisodes):
    """The episodes cycle through `tasks`."""

    simulator: type[PixelEnvironment]
    version: int
    role: str
    tasks: tuple[str, ...]
    episodes: int
    seed: int

    attempts = 50

    @property
    def label(self) -> str:
        return self.tasks[0] if self.role == "demos" else f"{self.simulator.arm}-development"

    @classmethod
    def first_condition(cls, role: str, number: int) -> int:
        return FIRST_CONDITION[role] + number * cls.attempts

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        def task_of(number: int) -> str:
            return self.tasks[number % len(self.tasks)]

        for task, numbers in itertools.groupby(self.numbers_in(part), task_of):
            with contextlib.closing(self.simulator(TaskSpec(task))) as world:
                for number in numbers:
                    first = self.first_condition(self.role, number)
                    condition, episode = world.demonstrate(self.seed, first)
                    yield dataclasses.replace(episode, name=f"{task}/{self.seed}/{condition}")
