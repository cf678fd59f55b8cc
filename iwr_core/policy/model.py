"""The base class of the networks that IWR trains as policies."""

import torch
from torch import Tensor

from iwr_core.learning.backbones.blocks import Batch, Model
from iwr_core.policy.config import PolicyConfig


class PolicyModel(Model):
    """A subclass builds its networks in `__init__`, and implements `forward` and `sample`.

    A batch holds "images" (n, history, cameras, side, side, 3) as uint8, scaled "states"
    (n, history, state size) and the ids of its "tasks" (n,). For training it also holds scaled
    "actions" (n, horizon, action size) and a "mask" (n, horizon), which is false past the end of
    an episode. The loss is a mean over the actions where the mask is true.
    """

    def __init__(
        self, config: PolicyConfig, state_size: int, action_size: int, tasks: int = 1
    ) -> None:
        super().__init__()
        self.config, self.action_size = config, action_size

    def count(self, batch: Batch) -> float:
        return float(batch["mask"].sum())

    def sample(self, batch: Batch, generator: torch.Generator) -> Tensor:
        """Returns (n, horizon, action size) scaled actions. All noise comes from `generator`."""
        raise NotImplementedError

    def optimise_for_inference(self) -> None:
        """Called once after loading. The model is never trained or saved afterwards."""
