"""A step in the frame of its keypoint, with its chunk's mean action. It needs no training."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.common.errors import require
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints.model import off_the_line
from iwr_core.learners.keypoints.stages import KINDS
from iwr_core.learners.keypoints.steps import BEFORE, GOAL, KIND, StagedSteps, stage_numbers
from iwr_core.learning.backbones.blocks import Batch
from iwr_core.retrieval.embeddings.base import Embedding, Read


class KeypointFrame(Embedding):
    """Level directions are left out, so that a skill matches whichever way it was done."""

    trains = False
    version = 2

    @classmethod
    def groups(cls, demos: Steps) -> np.ndarray:
        return stage_numbers(demos)

    def reader(self, steps: Steps, scaling: Scaling, cache: Path) -> Read:
        require(
            steps.store.label_kind == LABEL_KIND,
            f"{steps.store.label} does not hold poses of an end effector, so it has no keypoints. "
            "Use another embedding, such as br.",
        )
        staged = StagedSteps(steps)
        return lambda indices: staged.windows(indices, self.window)

    def features(self, batch: Batch) -> Tensor:
        states, action = batch["states"][:, -1], batch["actions"].mean(dim=1)
        to_goal, from_before = (
            states[:, GOAL][:, :3] - states[:, :3],
            states[:, :3] - states[:, BEFORE],
        )
        way, aside = off_the_line(states)
        motion = (
            torch.view_as_complex(action[:, :2].contiguous()) * torch.view_as_complex(way).conj()
        )
        lengths = [v[:, :2].norm(dim=1) for v in (to_goal, from_before)]
        return torch.column_stack(
            [
                2.0 * functional.one_hot(states[:, KIND].long(), len(KINDS)),
                torch.column_stack([*lengths, to_goal[:, 2], from_before[:, 2], aside]) / 0.04,
                torch.column_stack([motion.real, motion.imag, action[:, 2]]) / 0.008,
                states[:, GRIPPER],
                action[:, GRIPPER],
            ]
        )
