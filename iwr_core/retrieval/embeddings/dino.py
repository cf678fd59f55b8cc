"""DINOv2, frozen, as STRAP uses it: the mean over its tokens and over the cameras."""

from torch import Tensor

from iwr_core.common.errors import require
from iwr_core.learning.backbones.blocks import Batch, to_float_images
from iwr_core.learning.backbones.dino import normalised, pretrained
from iwr_core.retrieval.embeddings.base import Embedding
from iwr_core.retrieval.embeddings.config import EmbeddingConfig


class Dino(Embedding):
    trains = False
    needs_a_camera = True

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        side = config.vision.image_px
        require(side % 14 == 0, f"DINOv2 needs an image_px that is a multiple of 14, not {side}.")
        self.network = pretrained(config.model, "embeddings.dino.model")

    def features(self, batch: Batch) -> Tensor:
        images = (to_float_images(batch["images"]) + 1) / 2
        tokens = self.network(normalised(images)).last_hidden_state
        return tokens.unflatten(0, (len(batch["images"]), -1)).mean(dim=(1, 2))
