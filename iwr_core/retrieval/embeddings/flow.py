"""FlowRetrieval's embedding: Behavior Retrieval's VAE, with optical flow in place of the image."""

import dataclasses
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.data.flows import Flows
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.embeddings.base import Read
from iwr_core.embeddings.br import BehaviorRetrieval
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.learning import team
from iwr_core.learning.blocks import Batch


class FlowRetrieval(BehaviorRetrieval):
    channels = 2
    needs_a_camera = True

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        self.window = dataclasses.replace(self.window, cameras=())

    def reader(self, steps: Steps, scaling: Scaling, cache: Path) -> Read:
        config, read = self.config, super().reader(steps, scaling, cache)
        flows = Flows(steps, config.cameras, config.flow_steps, config.vision.image_px, cache)
        team.by_leader(flows.compute)
        return lambda indices: read(indices) | {"flows": flows.at(indices)}

    def views(self, batch: Batch) -> list[Tensor]:
        """In pixels of the model's size, as in the paper."""
        side = self.config.vision.image_px
        flows = (flow.permute(0, 3, 1, 2).float() * side for flow in batch["flows"].unbind(dim=1))
        return [
            functional.interpolate(flow, side, mode="bilinear").contiguous(
                memory_format=torch.channels_last
            )
            for flow in flows
        ]

    def view_errors(self, decoded: Tensor, view: Tensor) -> Tensor:
        return decoded - view
