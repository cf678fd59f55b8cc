"""Other people's simulators as a lab's rig: frames and the hand's pose out, our own actions in."""

import contextlib
import dataclasses
import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from iwr_core.common.errors import require, require_known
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

    def demonstrate(self, seed: int, condition: int, drawn: bool = True) -> Episode | None:
        """The operator's attempt, if it succeeds. It goes through `step`, as a policy's would."""
        states, actions, frames = [], [], []
        for action in itertools.islice(self.operate(seed, condition), self.step_limit):
            states.append(self.state())
            frames.append(dict(self.observe().images) if drawn else {})
            actions.append(action)
            self.step(action)
        if not (actions and self.succeeded):
            return None
        cameras = {c: [seen.get(c) for seen in frames].__getitem__ for c in self.cameras}
        numbers = [*states, self.state()], actions
        name, rig = f"{self.instruction}/{seed}/{condition}", rig_label("sim", self.arm)
        return labelled(name, self.instruction, *numbers, cameras, rig)  # type: ignore[arg-type]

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
        with contextlib.closing(cls(task)) as world:  # type: ignore[call-arg]
            for number in range(count):
                tries = OperatorsEpisodes.conditions("demos", number)
                demos = ((c, demo) for c in tries if (demo := world.demonstrate(seed, c, False)))
                if found := next(demos, None):
                    world.reset(seed, found[0])
                    ending = roll_out(world, lambda _: world.then_at_rest(found[1].actions)).ending
                outcomes.append(bool(found) and ending == Ending("success"))
        return outcomes

    def then_at_rest(self, actions: np.ndarray) -> Iterator[np.ndarray]:
        """The actions, and after them none, up to the step limit."""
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
    def conditions(cls, role: str, number: int) -> range:
        first = FIRST_CONDITION[role] + number * cls.attempts
        return range(first, first + cls.attempts)

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        def task_of(number: int) -> str:
            return self.tasks[number % len(self.tasks)]

        for task, numbers in itertools.groupby(self.numbers_in(part), task_of):
            with contextlib.closing(self.simulator(TaskSpec(task))) as world:  # type: ignore[call-arg]
                for number in numbers:
                    tries = self.conditions(self.role, number)
                    demo = next(
                        filter(None, (world.demonstrate(self.seed, c) for c in tries)), None
                    )
                    require(demo, f"The operator failed at {task} {self.attempts} times in a row.")
                    yield dataclasses.replace(demo, name=f"{task}/{self.seed}/{number}")  # type: ignore[type-var]
