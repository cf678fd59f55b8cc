"""The settings of the keypoint learner: a preset's `policy.keypoints`."""

from dataclasses import dataclass

from iwr_core.learners.warp.perception.config import FeatureConfig
from iwr_core.learning.config import TrainingConfig


@dataclass(frozen=True, kw_only=True)
class KeypointConfig(FeatureConfig):
    pretraining: TrainingConfig  # The base policy's schedule. A task uses `policy.training`.
