"""The loop that runs one trial in any simulator.

A controller is a generator of commands. It is given the list of observations, which grows by one
after each command, and it returns when the step limit is reached.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic

import numpy as np

from iwr_core.policy.protocol import Policy, PolicyFault, act, predicted
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.ending import Ending
from iwr_core.robot.execution import Rollout
from iwr_core.robot.observation import Observation
from iwr_core.sim.environment import Command, Environment, Judgement, Obs, SimObservation


@dataclass(frozen=True)
class Outcome(Generic[Obs]):
    ending: Ending
    judgement: Judgement  # The last one that the simulator made.
    frames: list[Obs]


def roll_out(
    environment: Environment[Obs, Command], controller: Callable[[list[Obs]], Iterator[Command]]
) -> Outcome[Obs]:
    """Runs from the environment's current state. Simulated time waits for the controller."""
    frames = [environment.observe()]
    commands = controller(frames)
    while not (judgement := environment.judge()).ending:
        try:
            command = next(commands)
        except StopIteration:
            break
        except PolicyFault as fault:
            return Outcome(fault.ending, judgement, frames)
        environment.step(command)
        frames.append(environment.observe())
    return Outcome(judgement.ending or Ending("step_limit"), judgement, frames)


def _draw(frames: Mapping[str, object], policy: Policy) -> None:
    """Draws the frames that the policy will look at. It need not have the attribute `cameras`."""
    for camera in getattr(policy, "cameras", frames):
        frames.get(camera)


def play_actions(
    policy: Policy, executed_steps: int, step_limit: int, frames: list[SimObservation]
) -> Iterator[np.ndarray]:
    """The controller that sends the first `executed_steps` actions of each chunk, one a step."""
    policy.reset()
    while (left := step_limit + 1 - len(frames)) > 0:
        history = frames[-policy.history :]
        chunk = predicted(
            policy, [seen.images for seen in history], [seen.state for seen in history]
        )
        actions = chunk[: min(executed_steps, left)]
        for done, action in enumerate(actions):
            if len(actions) - done < policy.history:
                _draw(frames[-1].images, policy)  # It cannot be drawn after the step.
            yield action


@dataclass
class ChunkPlayer:
    """The controller that drives an `Arm` as the policy node does."""

    policy: Policy
    rollout: Rollout
    delay_s: float | None  # How long the arm waits for a prediction. None is as long as it takes.
    slowest_s: float = 0.0  # The wall-clock time of the slowest prediction so far.

    def __call__(self, frames: list[Observation]) -> Iterator[Chunk | None]:
        self.policy.reset()
        while True:
            history = self.rollout.observe(frames[-1])
            chunk = self._predict(history, frames[-1].time_s) if history else None
            if self.rollout.finished:
                return
            yield chunk

    def _predict(self, history: list[Observation], now_s: float) -> Chunk:
        for seen in history:  # Frames are drawn on first use, and that is not the policy's time.
            _draw(seen.frames, self.policy)
        started_s = time.monotonic()
        actions = act(self.policy, history)
        took_s = time.monotonic() - started_s
        self.slowest_s = max(self.slowest_s, took_s)
        return self.rollout.plan(
            actions, now_s + (took_s if self.delay_s is None else self.delay_s)
        )
