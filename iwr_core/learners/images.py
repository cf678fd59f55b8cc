"""The paper's learner: a Diffusion Policy on the cameras' frames and the arm's state."""

from iwr_core.learners.learner import LearnerConfig
from iwr_core.learners.network.learner import NetworkLearner
from iwr_core.policy.config import DIFFUSION


class ImageLearner(NetworkLearner):
    policy_type = DIFFUSION

    def learns_from(self, config: LearnerConfig) -> str:
        return self.name if config.cameras else "states"
