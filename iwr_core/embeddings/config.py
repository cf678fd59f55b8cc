"""The size of an embedding, and how it is trained."""

from dataclasses import dataclass

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.learning.config import TrainingConfig, VisionConfig


@dataclass(frozen=True, kw_only=True)
class EmbeddingConfig:
    name: str = "br"
    vision: VisionConfig
    widths: tuple[int, ...]  # of the encoder's MLP, and of the decoder's
    latent_size: int
    horizon: int  # actions in a sample
    append_action: bool = True  # The sample's first action, scaled, follows z in the vector.
    scale_states: bool = False
    image_weight: float = 1.0
    kl_weight: float = 1e-4
    training: TrainingConfig

    def __post_init__(self) -> None:
        require(self.widths, "widths is empty. Give at least one, as in [512, 512].")
        check_range(self, 1, 8192, "widths", "latent_size")
        check_range(self, 1, 64, "horizon")
        check_range(self, 0, 1e6, "image_weight", "kl_weight")
