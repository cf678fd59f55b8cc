"""The interface through which rollouts and evaluations call a policy. It needs no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError
from iwr_core.robot.ending import Ending
from iwr_core.robot.observation import Observation

Image = np.ndarray | bytes  # A camera's whole frame, as (height, width, 3) uint8 RGB or as JPEG.
Images = Image | Mapping[str, Image]  # The main camera's frame, or a frame for each camera name.


class Mark(TypedDict):
    """A place that a policy will go to, for the console to draw on the main camera's frame."""

    stage: int  # Counted from 1.
    kind: str
    x: float  # From 0 to 1, across the live frame and down it.
    y: float


@dataclass(frozen=True, kw_only=True)
class Status:
    """What a policy says of its rollout, after its latest prediction."""

    marks: Sequence[Mark] = ()
    reason: str | None = None  # Why it holds the arm still, if it does.
    code: str | None = None  # The same for programs.
    gave_up: bool = False  # It will hold still for the rest of the rollout.
    done: bool = False  # It takes the task to be finished.


class PolicyFault(IwrError):
    """A policy has failed. That ends its rollout, and nothing more."""

    @property
    def ending(self) -> Ending:
        return Ending("policy_error", str(self))


class GaveUp(PolicyFault):
    """A policy has said that it will hold still from here on, and why."""

    @property
    def ending(self) -> Ending:
        return Ending("gave_up", str(self))


class Policy(Protocol):
    history: int  # The number of observations that `predict` uses.

    def reset(self) -> None:
        """Prepares for a new rollout, which must not depend on the rollouts before it."""

    def predict(self, images: Sequence[Images], states: ArrayLike) -> np.ndarray:
        """Returns (horizon, size) actions for the latest observations, given oldest first."""


def status_of(policy: Policy) -> Status | None:
    """A policy need not have the attribute `status`."""
    return getattr(policy, "status", None)


def predicted(policy: Policy, images: Sequence[Images], states: ArrayLike) -> np.ndarray:
    """Predicts within a rollout. Whatever ends that rollout is raised as a `PolicyFault`."""
    try:
        actions = policy.predict(images, states)
    except PolicyFault:
        raise
    except Exception as error:
        kind = "" if isinstance(error, IwrError) else f"it raised {type(error).__name__}: "
        cause = str(error).partition("\n")[0].rstrip(".")
        raise PolicyFault(f"a fault of the policy: {kind}{cause}") from error
    if (status := status_of(policy)) and status.gave_up:
        raise GaveUp(status.reason)
    return actions


def act(policy: Policy, observations: Sequence[Observation]) -> np.ndarray:
    """Returns the policy's actions for the arm's latest observations."""
    states = [observation.measured.state for observation in observations]
    return predicted(policy, [observation.frames for observation in observations], states)
