"""The interface through which rollouts and evaluations call a policy. It needs no torch."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError
from iwr_core.robot.observation import Observation

Image = np.ndarray | bytes  # A camera's whole frame, as (height, width, 3) uint8 RGB or as JPEG.
Images = Image | Mapping[str, Image]  # The main camera's frame, or a frame for each camera name.


class PolicyFault(IwrError):
    """An outside policy has failed. That ends its rollout, and nothing more."""


class Policy(Protocol):
    history: int  # The number of observations that `predict` uses.

    def reset(self) -> None:
        """Prepares for a new rollout, which must not depend on the rollouts before it."""

    def predict(self, images: Sequence[Images], states: ArrayLike) -> np.ndarray:
        """Returns (horizon, size) actions for the latest observations, given oldest first."""


def act(policy: Policy, observations: Sequence[Observation]) -> np.ndarray:
    """Returns the policy's actions for the arm's latest observations."""
    states = [observation.measured.state for observation in observations]
    return policy.predict([observation.frames for observation in observations], states)
