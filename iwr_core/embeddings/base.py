"""What every embedding provides."""

from torch import Tensor

from iwr_core.data.steps import Window
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.learning.blocks import Batch
from iwr_core.learning.loop import Model


class Embedding(Model):
    """It is trained on the prior alone, so that one encoder serves every new task."""

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__()
        self.config = config
        self.window = Window(history=1, horizon=config.horizon, image_px=config.vision.image_px)

    def embed(self, batch: Batch) -> Tensor:
        """(n, d) from scaled windows."""
        raise NotImplementedError
