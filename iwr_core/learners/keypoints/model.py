"""Diffusion Policy in the frame of the keypoints. Its states are those of `StagedSteps`."""

import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.data.labels import GRIPPER
from iwr_core.learners.keypoints.stages import KINDS
from iwr_core.learners.keypoints.steps import BEFORE, GOAL, KIND, OWN
from iwr_core.learning.backbones.blocks import Batch, Noise
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.diffusion.model import DiffusionPolicy

FEATURES = 32


class KeypointPolicy(DiffusionPolicy):
    def __init__(
        self, config: PolicyConfig, state_size: int, action_size: int, tasks: int = 1
    ) -> None:
        super().__init__(config, FEATURES, action_size, tasks)

    def _condition(self, batch: Batch, noise: Noise | None) -> Tensor:
        return super()._condition(batch | {"states": features_of(batch["states"])}, noise)


def off_the_line(states: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the level direction from the last keypoint to the next, and how far left of it the
    arm is, in metres."""
    goal = states[..., GOAL][..., :2]
    way = functional.normalize(goal - states[..., BEFORE][..., :2], dim=-1, eps=0.01)
    offset = states[..., :2] - goal
    return way, way[..., :1] * offset[..., 1:] - way[..., 1:] * offset[..., :1]


def features_of(states: Tensor) -> Tensor:
    """Returns (..., FEATURES) numbers of about unit size. Offsets come both coarse and fine."""
    own, goal = states[..., OWN], states[..., GOAL]
    to_goal, from_before = goal[..., :3] - own[..., :3], own[..., :3] - states[..., BEFORE]
    turn = torch.remainder(goal[..., 3:6] - own[..., 3:6] + torch.pi, 2 * torch.pi) - torch.pi
    way, aside = off_the_line(states)
    lengths = torch.stack([to_goal[..., :2].norm(dim=-1), from_before[..., :2].norm(dim=-1)], -1)
    parts = (
        functional.one_hot(states[..., KIND].long(), len(KINDS)),
        *(to_goal / 0.08, (to_goal / 0.012).tanh(), (turn / 0.3).tanh()),
        *(from_before / 0.08, (from_before[..., 2:] / 0.03).tanh()),
        *(lengths / 0.08, (lengths / 0.025).tanh()),
        *(way, (aside / 0.02).tanh(), (aside / 0.02).tanh() * way.flip(-1)),
        *(2 * own[..., GRIPPER:] - 1, 2 * goal[..., GRIPPER:] - 1),
        (own[..., GRIPPER:] - goal[..., GRIPPER:]) * 3,
        (own[..., 2:3] - 0.1) / 0.1,
        (own[..., :2].norm(dim=-1, keepdim=True) - 0.3) / 0.2,  # The arm sags more at full reach.
    )
    return torch.cat(parts, dim=-1)
