"""Diffusion Policy in the frame of the keypoints. Its states are those of `StagedSteps`."""

from torch import Tensor

from iwr_core.learners.keypoints.steps import FEATURES, features_of
from iwr_core.learning.backbones.blocks import Batch, Noise
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.diffusion.model import DiffusionPolicy


class KeypointPolicy(DiffusionPolicy):
    def __init__(
        self, config: PolicyConfig, state_size: int, action_size: int, tasks: int = 1
    ) -> None:
        super().__init__(config, FEATURES, action_size, tasks)

    def _condition(self, batch: Batch, noise: Noise | None) -> Tensor:
        return super()._condition(batch | {"states": features_of(batch["states"])}, noise)
