"""Turns a policy's actions into chunks, and decides when to observe and when to predict."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.robot.actions import add_motion
from iwr_core.robot.chunk import Chunk, Playback, Point, delayed_to_fit, top_speeds
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import wrap

Mode = Literal["stop-and-think", "overlapped"]

_MOVING_SHARE = 0.5  # The target moves in this part of a step. In the rest, the arm catches up.
_STOP_AND_THINK_STEP_S = 0.4
_EARLY_S = 1e-3


@dataclass(frozen=True, kw_only=True)
class Execution:
    mode: Mode = "stop-and-think"
    executed_steps: int = 2  # between one prediction and the next
    step_s: float = _STOP_AND_THINK_STEP_S

    def __post_init__(self) -> None:
        check_range(self, 1, 64, "executed_steps")
        check_range(self, 0.02, 20, "step_s")

    def overridden(
        self,
        horizon: int,
        rate_hz: float,
        mode: Mode | None = None,
        executed_steps: int | None = None,
        step_s: float | None = None,
        speed: float = 1.0,
    ) -> "Execution":
        """These settings with a user's overrides. Changing the mode also changes the defaults."""
        base = self
        if mode == "overlapped" != self.mode:
            base = Execution(mode=mode, executed_steps=max(1, horizon // 2), step_s=1 / rate_hz)
        elif mode and mode != self.mode:
            base = dataclasses.replace(self, mode=mode, step_s=_STOP_AND_THINK_STEP_S)
        count = executed_steps or base.executed_steps
        require(
            count <= horizon, f"executed_steps is {count}. This policy predicts only {horizon}."
        )
        return dataclasses.replace(
            base, executed_steps=count, step_s=(step_s or base.step_s) / speed
        )

    def latency_problem(self, latency_s: float, horizon: int, chunk_age_s: float) -> str | None:
        """A warning if a prediction that takes `latency_s` is too slow, and otherwise None."""
        took = f"a prediction takes {latency_s:.2f} s"
        if latency_s > chunk_age_s:
            return f"{took}, and the arm refuses chunks older than {chunk_age_s:g} s. Use a GPU."
        spare_s = min(horizon - self.executed_steps, self.executed_steps) * self.step_s
        if self.mode == "overlapped" and latency_s > spare_s:
            return (
                f"{took}, and only {spare_s:.2f} s fit, so the arm will stutter. "
                "Use mode:=stop-and-think, or a longer step_s."
            )
        return None


class Replay:
    """A policy that returns a demo's actions, whatever it observes."""

    history, cameras = 1, ()

    def __init__(self, actions: np.ndarray, executed_steps: int) -> None:
        self._actions, self._executed_steps, self._next = actions, executed_steps, 0

    def reset(self) -> None:
        self._next = 0

    def predict(self, images: object, states: object) -> np.ndarray:
        start, self._next = self._next, self._next + self._executed_steps
        return self._actions[start : start + 4 * self._executed_steps]


class Rollout(ABC):
    """One attempt at a task. Pass every frame to `observe`, and each prediction to `plan`."""

    def __init__(self, execution: Execution, history: int, step_limit: int, lag_s: float) -> None:
        self.steps = 0
        self.finished = False
        self.path: list[np.ndarray] = []  # the measured position at each step
        self._execution, self._step_limit, self._lag_s = execution, step_limit, lag_s
        self._history: deque[Observation] = deque(maxlen=history)

    def _remember(self, observation: Observation, steps: int) -> None:
        """Keeps one observation per step, as in training. The first one pads the history."""
        self._history.extend(
            [observation] * (steps if self._history else self._history.maxlen or 1)
        )
        self.path += [observation.measured.position] * steps

    @abstractmethod
    def observe(self, observation: Observation) -> list[Observation] | None:
        """Returns the history to predict from if a chunk is due, and otherwise None."""

    @abstractmethod
    def plan(self, actions: np.ndarray, start_s: float) -> Chunk:
        """The chunk for the actions predicted from the last history, ready at `start_s`."""


class StopAndThink(Rollout):
    """The arm waits during inference, and has time to reach each step's target.

    Actions add to the previous target. Added to the measured pose, they would let the arm sag.
    """

    def __init__(self, execution: Execution, history: int, step_limit: int, lag_s: float) -> None:
        super().__init__(execution, history, step_limit, lag_s)
        self._step_ends_s = deque([-math.inf])

    def observe(self, observation: Observation) -> list[Observation] | None:
        due = 0
        while self._step_ends_s and observation.time_s >= self._step_ends_s[0] - _EARLY_S:
            self._step_ends_s.popleft()
            due += 1
        if not due:
            return None
        self._remember(observation, due)
        if self._step_ends_s:
            return None
        self.finished = self.steps >= self._step_limit
        return None if self.finished else list(self._history)

    def plan(self, actions: np.ndarray, start_s: float) -> Chunk:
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


class Overlapped(Rollout):
    """The arm keeps moving during inference.

    A moving arm trails its target, so adding to the target would overshoot. The actions add to the
    measured pose instead, plus the offset at which the arm rested before it started. The target
    runs ahead on that path by the arm's lag, and the gripper does not.

    Actions whose time passes during inference are skipped only if the arm was moving meanwhile.
    """

    def __init__(self, execution: Execution, history: int, step_limit: int, lag_s: float) -> None:
        super().__init__(execution, history, step_limit, lag_s)
        self._started_s, self._offset = math.nan, np.zeros(6)
        self._asked: Observation | None = None
        self._ask_at_step = 0
        self._planned: Playback | None = None  # the last chunk, as the arm plays it
        self._moves_until_s, self._holds = -math.inf, 0

    def observe(self, observation: Observation) -> list[Observation] | None:
        if not self._history:
            self._started_s = observation.time_s
            self._offset = wrap((observation.target.state - observation.measured.state)[:6])
        elif self._planned is None:
            return None  # No step passes before the arm has started to move.
        step = int((observation.time_s - self._started_s + _EARLY_S) / self._execution.step_s)
        if step < len(self.path):
            return None
        self._remember(observation, step + 1 - len(self.path))
        self.steps, self.finished = min(step, self._step_limit), step >= self._step_limit
        if self.finished or self._asked is not None or step < self._ask_at_step:
            return None
        self._asked, self._ask_at_step = observation, step + self._execution.executed_steps
        return list(self._history)

    def plan(self, actions: np.ndarray, start_s: float) -> Chunk:
        seen, self._asked = self._asked, None
        assert seen is not None
        if not len(actions):
            self.finished = True
            return Chunk(seen.time_s, seen.frame_id)
        if seen.holds != self._holds:  # The arm has dropped the last chunk, and rests.
            self._holds, self._moves_until_s = seen.holds, -math.inf
            self._planned = self._planned and Playback(Point(seen.time_s, seen.target))
        # How far into these actions the arm is, in seconds. A resting arm is a whole lag behind.
        covered_s = max(min(start_s, self._moves_until_s) - seen.time_s, -self._lag_s)
        if self._planned is None:
            self._started_s = start_s - covered_s
        here = Point(start_s, self._target_at(start_s, seen))
        ahead = self._points(seen, actions, start_s - covered_s)
        timely = [point for point in ahead if point.time_s > start_s + _EARLY_S]
        timely = timely or [Point(start_s + _EARLY_S, ahead[-1].pose)]
        points = [here, *delayed_to_fit(here, timely, top_speeds(ahead))]
        self._planned = self._planned or Playback(here)
        self._planned.replace(start_s, points, here)
        self._moves_until_s = points[-1].time_s - self._lag_s
        return Chunk(seen.time_s, seen.frame_id, tuple(points))

    def _points(self, seen: Observation, actions: np.ndarray, first_s: float) -> list[Point]:
        """The targets that take the arm through the actions, if it begins them at `first_s`."""
        ends_s = self._execution.step_s * np.arange(len(actions) + 1)
        anchor = seen.measured.state[:6] + self._offset
        path = np.cumsum(np.vstack([anchor, actions[:, :6]]), axis=0)
        ahead = [np.interp(ends_s + self._lag_s, ends_s, column) for column in path.T]
        states = np.column_stack([*ahead, [seen.target.opening, *(actions[:, 6] > 0.5)]])
        return list(map(Point, (first_s + ends_s).tolist(), map(Pose.from_state, states)))

    def _target_at(self, time_s: float, seen: Observation) -> Pose:
        """Predicts the target at `time_s`: the observed one plus the last chunk's motion."""
        if self._planned is None:
            return seen.target
        before, after = (self._planned.sample(at_s).state for at_s in (seen.time_s, time_s))
        return Pose.from_state([*(seen.target.state + after - before)[:6], after[6]])


def start_rollout(execution: Execution, history: int, step_limit: int, lag_s: float) -> Rollout:
    kind = Overlapped if execution.mode == "overlapped" else StopAndThink
    return kind(execution, history, step_limit, lag_s)
