"""The interface through which rollouts and evaluations call a policy. It needs no torch."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError
from iwr_core.robot.ending import Ending
from iwr_core.robot.observation import Observation

Image = np.ndarray | bytes  # A camera's whole frame, as (height, width, 3) uint8 RGB or as JPEG.
Images = Image | Mapping[str, Image]  # The main camera's frame, or a frame for each camera name.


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


def predicted(policy: Policy, images: Sequence[Images], states: ArrayLike) -> np.ndarray:
    """Predicts within a rollout. Whatever ends that rollout is raised as a `PolicyFault`.

    A policy that can give up has the attribute `gave_up`, with its reason or None.
    """
    try:
        actions = policy.predict(images, states)
    except PolicyFault:
        raise
    except Exception as error:
        kind = "" if isinstance(error, IwrError) else f"it raised {type(error).__name__}: "
        cause = str(error).partition("\n")[0].rstrip(".")
        raise PolicyFault(f"a fault of the policy: {kind}{cause}") from error
    if reason := getattr(policy, "gave_up", None):
        raise GaveUp(reason)
    return actions


def act(policy: Policy, observations: Sequence[Observation]) -> np.ndarray:
    """Returns the policy's actions for the arm's latest observations."""
    states = [observation.measured.state for observation in observations]
    return predicted(policy, [observation.frames for observation in observations], states)
