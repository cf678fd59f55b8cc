"""FlowRetrieval's embedding: Behavior Retrieval's VAE, with optical flow in place of the image."""

import dataclasses
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.data.store.flows import Flows
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learning import distributed
from iwr_core.learning.backbones.blocks import Batch
from iwr_core.retrieval.embeddings.base import Read
from iwr_core.retrieval.embeddings.br import BehaviorRetrieval
from iwr_core.retrieval.embeddings.config import EmbeddingConfig


class FlowRetrieval(BehaviorRetrieval):
    channels = 2
    needs_a_camera = True

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        self.window = dataclasses.replace(self.window, cameras=())

    def reader(self, steps: Steps, scaling: Scaling, cache: Path) -> Read:
        config, read = self.config, super().reader(steps, scaling, cache)
        flows = Flows(steps, config.cameras, config.flow_steps, config.vision.image_px, cache)
        distributed.on_rank_zero(flows.compute)
        return lambda indices: read(indices) | {"flows": flows.at(indices)}

    def views(self, batch: Batch) -> list[Tensor]:
        """Returns each camera's flow in pixels at the model's image size, as in the paper."""
        side = self.config.vision.image_px
        flows = (flow.permute(0, 3, 1, 2).float() * side for flow in batch["flows"].unbind(dim=1))
        resized = (functional.interpolate(flow, side, mode="bilinear") for flow in flows)
        return [flow.contiguous(memory_format=torch.channels_last) for flow in resized]

    def view_errors(self, decoded: Tensor, view: Tensor) -> Tensor:
        return decoded - view
