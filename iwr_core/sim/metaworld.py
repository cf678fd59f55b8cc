"""Meta-World's 50 tasks for a Sawyer arm, and the episodes of its own scripted experts."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwr_core.common.errors import require, require_known
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import (
    Environment,
    Judgement,
    Scripted,
    SimObservation,
    TaskSpec,
    import_optional,
)
from iwr_core.sim.scripted import FIRST_CONDITION, ScriptedEpisodes

RATE_HZ = 80
_POSE = "x", "y", "z", "q0", "q1", "q2", "q3"  # Tasks differ in the order of their quaternions.
_NOW = (*_POSE[:3], "opening", *(f"{thing}_{n}" for thing in ("first", "second") for n in _POSE))
ACTION_SPACE = ActionSpace(
    "metaworld-commands",
    (*_NOW, "goal_x", "goal_y", "goal_z"),
    ("dx", "dy", "dz", "grip"),
    (-1.0, 1.0),
)
_VERSION = "-v3"


def tasks_of_ml45(split: str) -> list[str]:
    """The 45 tasks of the split "train", or the 5 of "test"."""
    names = import_optional("metaworld.env_dict").ML45_V3[split]
    return [name.removesuffix(_VERSION) for name in names]


def all_tasks() -> list[str]:
    names = sorted(import_optional("metaworld.policies").ENV_POLICY_MAP)
    return [name.removesuffix(_VERSION) for name in names]


def expert_for(task: str) -> Any:
    return import_optional("metaworld.policies").ENV_POLICY_MAP[task + _VERSION]()


class MetaWorld(Environment[SimObservation, np.ndarray]):
    """The state has the hand, two objects and the goal. It leaves out the copy of the last step."""

    step_limit = 500

    def __init__(self, task: TaskSpec) -> None:
        classes = import_optional("metaworld").ALL_V3_ENVIRONMENTS_GOAL_OBSERVABLE
        self._class = classes[f"{task.name}{_VERSION}-goal-observable"]

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        require(not task.cameras, "Meta-World runs from the state. Use a preset with no cameras.")
        require_known("task of Meta-World", task.name, all_tasks())

    def reset(self, seed: int, condition: int) -> None:
        """An environment keeps the start and the goal that it was made with, so each is new."""
        start = int(np.random.default_rng([seed, condition]).integers(2**32))
        self.env: Any = self._class(seed=start)
        self.readings, self._succeeded = self.env.reset()[0], False

    def step(self, command: np.ndarray) -> None:
        self.readings, *_, about = self.env.step(command)
        self._succeeded = bool(about["success"])

    def observe(self) -> SimObservation:
        return SimObservation(np.append(self.readings[: len(_NOW)], self.readings[-3:]), {})

    def judge(self) -> Judgement:
        return Judgement(Ending("success") if self._succeeded else None)

    @classmethod
    def scripted_prior(cls, task: TaskSpec, scripted: Scripted) -> Source:
        tasks = tuple(tasks_of_ml45("train"))
        return ExpertEpisodes("prior", tasks, scripted.prior_episodes, scripted.seed)

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        return ExpertEpisodes("demos", (task.name,), count, seed)


def demonstrate(task: str, seed: int, condition: int) -> Episode | None:
    """Returns the expert's attempt up to its success, or None if it fails."""
    expert, states, actions = expert_for(task), [], []
    with contextlib.closing(MetaWorld(TaskSpec(task))) as world, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Constant.s. may be too high")  # It is clipped below.
        world.reset(seed, condition)
        for _ in range(world.step_limit):
            states.append(world.observe().state)
            actions.append(expert.get_action(world.readings.copy()).clip(-1, 1).astype(float))
            world.step(actions[-1])
            if world.judge().ending:
                rows = np.array(states), np.array(actions), np.array(actions)
                name, about = f"{task}/{seed}/{condition}", task.replace("-", " ")
                return Episode(name, about, *rows, {}, "metaworld", RATE_HZ, ACTION_SPACE)
    return None


@dataclass(frozen=True)
class ExpertEpisodes(ScriptedEpisodes):
    """The episodes cycle through `tasks`."""

    role: str
    tasks: tuple[str, ...]
    episodes: int
    seed: int

    attempts = 10

    @property
    def label(self) -> str:
        return "ml45" if self.role == "prior" else self.tasks[0]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        for number in self.numbers_in(part):
            task = self.tasks[number % len(self.tasks)]
            start = FIRST_CONDITION[self.role] + number * self.attempts
            attempt = functools.partial(demonstrate, task, self.seed)
            yield self.first_success(attempt, f"{task}/{self.seed}", start)
