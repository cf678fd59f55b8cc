"""A trivial policy, which learns one constant action. This file is all that it takes."""

import torch

from iwr_core.policy.model import PolicyModel


class MeanAction(PolicyModel):
    def __init__(self, config, state_size, action_size, tasks=1):
        super().__init__(config, state_size, action_size)
        self.action = torch.nn.Parameter(torch.zeros(action_size))

    def forward(self, batch, noise):
        return {"loss": (self.action - batch["actions"][batch["mask"]]).square().mean()}

    def sample(self, batch, generator):
        return self.action.expand(len(batch["states"]), self.config.horizon, -1)
