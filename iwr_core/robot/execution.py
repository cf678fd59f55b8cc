"""From a policy's actions to chunks: when to look, when to think, and where the steps lead."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.robot.actions import add_motion
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.observation import Observation

_MOVING_SHARE = 0.5  # The target moves in this part of a step. In the rest, the arm catches up.
_EARLY_S = 1e-3


@dataclass(frozen=True, kw_only=True)
class Execution:
    mode: Literal["stop-and-think"] = "stop-and-think"
    executed_steps: int = 2  # of each predicted chunk
    step_s: float = 0.4

    def __post_init__(self) -> None:
        check_range(self, 1, 64, "executed_steps")
        check_range(self, 0.1, 0.9, "step_s")


class Actor(Protocol):
    """Whatever turns observations into labels: a trained policy, or a demo being replayed."""

    @property
    def history(self) -> int: ...

    def reset(self) -> None: ...

    def act(self, observations: Sequence[Observation]) -> np.ndarray:
        """(steps, 7) actions that start at the last of `history` observations."""


class Replay:
    """A demo's labels, given out as if a policy had predicted them."""

    history = 1

    def __init__(self, actions: np.ndarray, executed_steps: int) -> None:
        self._actions, self._executed_steps, self._next = actions, executed_steps, 0

    def reset(self) -> None:
        self._next = 0

    def act(self, observations: Sequence[Observation]) -> np.ndarray:
        start, self._next = self._next, self._next + self._executed_steps
        return self._actions[start : self._next]


class Rollout:
    """One attempt in stop-and-think mode.

    Labels are reached motion, so they add to the previous target, and each step has time to
    arrive. Adding them to the measured pose would sink the arm by its sag at every chunk.
    """

    def __init__(self, execution: Execution, history: int, step_limit: int) -> None:
        self.steps = 0
        self.finished = False
        self._execution, self._step_limit = execution, step_limit
        self._history: deque[Observation] = deque(maxlen=history)
        self._step_ends_s = deque([-math.inf])

    def observe(self, observation: Observation) -> list[Observation] | None:
        """Give it every frame. When a chunk is due, it returns the history to predict from."""
        due = 0
        while self._step_ends_s and observation.time_s >= self._step_ends_s[0] - _EARLY_S:
            self._step_ends_s.popleft()
            due += 1
        if not due:
            return None
        # One observation for each step, as in training. The first stands in for those before it.
        self._history.extend([observation] * (due if self._history else self._history.maxlen or 1))
        if self._step_ends_s:
            return None
        self.finished = self.steps >= self._step_limit
        return None if self.finished else list(self._history)

    def plan(self, actions: np.ndarray, start_s: float) -> Chunk:
        """The chunk for the actions predicted from the last history, starting at `start_s`."""
        seen, step_s = self._history[-1], self._execution.step_s
        count = min(self._execution.executed_steps, self._step_limit - self.steps, len(actions))
        points = [Point(start_s, seen.target)]
        for step, pose in enumerate(add_motion(seen.target, actions[:count])):
            points.append(Point(start_s + (step + _MOVING_SHARE) * step_s, pose))
            points.append(Point(start_s + (step + 1) * step_s, pose))
            self._step_ends_s.append(points[-1].time_s)
        self.steps += count
        self.finished = count == 0
        return Chunk(seen.time_s, seen.frame_id, tuple(points))
