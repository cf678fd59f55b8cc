"""A task in a simulator that takes a policy's actions as they are, and a trial in it."""

import importlib
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from iwr_core.common.errors import IwrError, unknown
from iwr_core.robot.observation import MAIN

if TYPE_CHECKING:
    from iwr_core.policy.inference import Policy

CAMERAS = {MAIN: "agentview", "wrist": "robot0_eye_in_hand"}  # robosuite's names for ours


@dataclass(frozen=True)
class Seen:
    state: np.ndarray
    images: dict[str, np.ndarray]
    succeeded: bool = False
    lost: bool = False  # Nothing that the arm does can now succeed.


class Arena(ABC):
    step_limit: ClassVar[int]

    def __init__(self, cameras: Sequence[str]) -> None:
        for name in set(cameras) - set(CAMERAS):
            raise unknown("camera of this simulator", name, list(CAMERAS))
        self.cameras = tuple(cameras)

    @abstractmethod
    def reset(self, seed: int, condition: int) -> Seen:
        """The same two numbers give the same start, whatever came before."""

    @abstractmethod
    def step(self, action: np.ndarray) -> Seen: ...

    @abstractmethod
    def close(self) -> None: ...

    def images(self, observation: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """robosuite draws them upside down."""
        return {
            name: np.ascontiguousarray(observation[f"{CAMERAS[name]}_image"][::-1])
            for name in self.cameras
        }


def needed(module: str) -> ModuleType:
    logging.getLogger("robosuite_logs").disabled = True  # It speaks on import, and at every reset.
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise IwrError(
            f"This simulator needs {module.partition('.')[0]} ({error}). Give it an environment of "
            "its own, as docs/sweeps.md says."
        ) from None


def succeeds(policy: "Policy", arena: Arena, seed: int, condition: int) -> bool:
    history = deque([arena.reset(seed, condition)], policy.history)
    executed, actions = policy.checkpoint.config.execution.executed_steps, deque[np.ndarray]()
    policy.reset()
    for _ in range(arena.step_limit):
        if not actions:
            images, states = [s.images for s in history], [s.state for s in history]
            actions.extend(policy.predict(images, states)[:executed])
        history.append(seen := arena.step(actions.popleft()))
        if seen.succeeded or seen.lost:
            return seen.succeeded
    return False
