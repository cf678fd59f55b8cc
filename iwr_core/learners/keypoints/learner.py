"""The keypoint learner: it finds where each stage ends, and learns to move relative to that."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.common.errors import require
from iwr_core.data.pixels import STORED_PX
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints import screening, suitability
from iwr_core.learners.keypoints.config import KeypointConfig
from iwr_core.learners.keypoints.steps import StagedSteps, jittered
from iwr_core.learners.keypoints.task import Keypoints
from iwr_core.learners.learner import Actor, Fitted, Lesson, Locator, Saved
from iwr_core.learners.network.learner import DiffusionLearnerConfig, Network, NetworkLearner
from iwr_core.learning.config import TrainingConfig
from iwr_core.robot.observation import MAIN

if TYPE_CHECKING:
    from iwr_core.learning.loop import Draw


class KeypointLearner(NetworkLearner):
    @dataclass(frozen=True, kw_only=True)
    class Config(DiffusionLearnerConfig):
        keypoints: KeypointConfig

        def __post_init__(self) -> None:
            super().__post_init__()
            require(
                not (self.scale_states or self.task_size),
                "The type keypoints takes neither scale_states nor task_size. Leave them out.",
            )

        @property
        def needed_cameras(self) -> tuple[str, ...]:
            return self.cameras or (MAIN,)

        @property
        def view(self) -> dict[str, float]:
            return super().view if self.cameras else {"image_px": STORED_PX, "crop": 1.0}

        @property
        def pretraining(self) -> TrainingConfig:
            return self.keypoints.pretraining

        def with_pretraining(self, training: TrainingConfig) -> "KeypointLearner.Config":
            keypoints = dataclasses.replace(self.keypoints, pretraining=training)
            return dataclasses.replace(self, keypoints=keypoints)

    @dataclass(frozen=True, kw_only=True)
    class Learned(Network):
        keypoints: Keypoints

    model = "iwr_core.learners.keypoints.model:KeypointPolicy"
    embedding = "iwr_core.learners.keypoints.embedding:KeypointFrame"
    needs_poses, needs_a_camera, needs_the_view = True, True, False
    untimed = "finding the keypoints"
    why_unsuited = staticmethod(suitability.why_unsuited)
    why_doubtful = staticmethod(suitability.why_doubtful)
    warnings = staticmethod(suitability.left_out_warnings)
    failure_of = staticmethod(screening.failure_of)

    def preset(self, has_gpu: bool, has_camera: bool) -> str:
        return "keypoints"

    def steps(self, steps: Steps) -> Steps:
        return StagedSteps(steps)

    def augmented(self, draw: "Draw", scaling: Scaling) -> "Draw":
        return jittered(draw, scaling.action.half_range)

    def fit(self, lesson: Lesson) -> Fitted:
        from iwr_core.learners.keypoints.training import learn_keypoints
        from iwr_core.learners.network.training import fit

        perception = learn_keypoints(lesson)  # A model that cannot be downloaded fails at once.
        return fit(self, lesson, perception.tensors(), keypoints=perception.keypoints)

    def load(self, saved: Saved) -> Actor:
        from iwr_core.learners.keypoints.actor import KeypointActor

        return KeypointActor(self, saved)

    def locator(self, run: Path) -> Locator:
        from iwr_core.learners.inference import read_saved
        from iwr_core.learners.keypoints.perception import Perception

        return Perception.load(*read_saved(run)).locate
