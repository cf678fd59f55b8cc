"""The interface that every simulator implements, and the table of simulators."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.common.errors import IwrError
from iwr_core.data.source import Source
from iwr_core.robot.ending import Ending, Failure

Obs = TypeVar("Obs")
Command = TypeVar("Command")

SIMULATORS = {  # Each is imported only when it is used, since they need different packages.
    "sink": "iwr_core.sim.sink.environment:Sink",
    "square": "iwr_core.sim.square.environment:Square",
    "libero": "iwr_core.sim.libero:Libero",
    "metaworld": "iwr_core.sim.metaworld:MetaWorld",
    "pusht": "iwr_core.sim.pusht:PushT",
    "metaworld-pixels": "iwr_core.sim.metaworld_pixels:MetaWorldPixels",
    "simpler": "iwr_core.sim.maniskill.simpler:Simpler",
    "maniskill": "iwr_core.sim.maniskill.panda:Panda",
}
WITH_POSES = "sink", "metaworld-pixels", "simpler", "maniskill"  # Theirs are our own actions.
_NO_OPERATOR = "This simulator has no scripted operator. Give a prior, and demos."


@dataclass(frozen=True)
class TaskSpec:
    """The task that a sweep asks a simulator for. An `Environment` is constructed from it."""

    name: str
    cameras: tuple[str, ...] = ()  # The cameras that the policy uses.
    workspace: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Scripted:
    """The settings with which the simulator's scripted operator makes the prior and the demos."""

    prior_episodes: int
    seed: int = 0
    rooms: int | None = None  # The prior is from our own simulator, and has this many rooms.
    demos_per_seed: bool = False  # Otherwise, all of a sweep's seeds learn from the same demos.

    def __post_init__(self) -> None:
        check_range(self, 1, 1e6, "prior_episodes")
        check_range(self, 0, 2**31, "seed")
        if self.rooms is not None:
            check_range(self, 1, self.prior_episodes, "rooms")


@dataclass(frozen=True)
class SimObservation:
    """The observation of a simulator that takes the policy's actions directly."""

    state: np.ndarray
    images: Mapping[str, np.ndarray]  # (height, width, 3) uint8 RGB, by camera name


@dataclass(frozen=True)
class Judgement:
    ending: Ending | None = None  # None while the trial can go on.
    reached: int = 0  # The number of sub-goals reached, if the task has any.
    failure: Failure = "other"  # The kind of failure, if the trial were to end now unsolved.
    coverage: float | None = None  # The best so far, from 0 to 1, if the task is to cover a goal.


class Environment(ABC, Generic[Obs, Command]):
    """One task in one simulator. Most observe a `SimObservation`, and take an action as a step."""

    step_limit: int  # The most actions in a trial, unless the task file gives that.
    cameras: tuple[str, ...] = ()  # Those whose frames it shows.
    instruction = ""

    @abstractmethod
    def reset(self, seed: int, condition: int) -> None:
        """Starts a trial. The same two numbers give the same start, whatever came before."""

    @abstractmethod
    def step(self, command: Command) -> None: ...

    @abstractmethod
    def observe(self) -> Obs:
        """Returns what a policy may see now."""

    @abstractmethod
    def judge(self) -> Judgement:
        """Scores the trial so far. It is called once after the reset and after every step."""

    def keep_pace(self, step_s: float) -> None:
        """Where time limits a trial, makes an action last as long as it would on an arm."""

    def close(self) -> None:
        """Frees the renderer, if there is one."""

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        """Refuses a task that cannot run here. A sweep calls it before any training."""

    @classmethod
    def fingerprint(cls, task: TaskSpec) -> list[object]:
        """Returns the settings that trials depend on. If they change, a sweep scores again."""
        return []

    @classmethod
    def scripted_prior(cls, task: TaskSpec, scripted: Scripted) -> Source:
        raise IwrError(_NO_OPERATOR)

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        raise IwrError(_NO_OPERATOR)

    @classmethod
    def replays(cls, task: TaskSpec, count: int, seed: int) -> list[bool]:
        """Whether each demo's own actions, sent as a policy's would be, succeed from its start."""
        raise IwrError("This simulator's actions are its own commands, so they need no check.")


def import_optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise IwrError(
            f"This simulator needs {module.partition('.')[0]} ({error}). Give it an environment of "
            "its own, as docs/sweeps.md says."
        ) from None
