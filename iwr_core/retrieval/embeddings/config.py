"""The size of an embedding, and how it is trained."""

from dataclasses import dataclass

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.learning.config import TrainingConfig, VisionConfig, check_cameras
from iwr_core.robot.observation import MAIN

GIVEN = "vectors"  # The embedding's name when the user brings the vectors.
UNTRAINED = TrainingConfig(steps=1, batch_size=1, learning_rate=1e-3)  # Where there is no network.
_SMALL = VisionConfig(network="small", image_px=32, keypoints=16)


@dataclass(frozen=True, kw_only=True)
class TransformerConfig:
    width: int = 256
    heads: int = 4
    layers: int = 2
    outputs: int = 8  # The size of each action's encoding.

    def __post_init__(self) -> None:
        check_range(self, 1, 4096, "width", "heads", "layers", "outputs")
        require(self.width % self.heads == 0, f"width is {self.width}. Give a multiple of heads.")


@dataclass(frozen=True, kw_only=True)
class SkillConfig:
    lstm_size: int = 400
    prior_widths: tuple[int, ...] = (1024, 1024)
    time_widths: tuple[int, ...] = (128, 128)
    time_weight: float = 1e-6
    time_steps: int = 50  # The largest distance in steps between the two windows of a sample.

    def __post_init__(self) -> None:
        require(
            self.prior_widths and self.time_widths, "prior_widths and time_widths need a width."
        )
        check_range(self, 1, 8192, "lstm_size", "prior_widths", "time_widths", "time_steps")
        check_range(self, 0, 1e6, "time_weight")


_SKILL = SkillConfig()


@dataclass(frozen=True, kw_only=True)
class EmbeddingConfig:
    name: str = "br"
    vision: VisionConfig = _SMALL
    cameras: tuple[str, ...] = (MAIN,)
    widths: tuple[int, ...] = (256,)  # The hidden layers of the MLPs.
    latent_size: int = 16  # The size of z, before an action is appended.
    horizon: int  # The number of actions in a sample.
    history: int = 1  # The number of states in a sample.
    state_width: int | None = None  # If set, the states pass through a layer of their own.
    action_transformer: TransformerConfig | None = None  # If set, it encodes and decodes actions.
    append_action: bool = True  # Append the sample's first scaled action to z.
    scale_states: bool = False
    ignored_states: tuple[str, ...] = ()  # It does not see columns whose names begin with these.
    image_weight: float = 1.0
    kl_weight: float = 1e-4  # The VAE's beta.
    flow_steps: int = 8  # The number of steps between the two frames of an optical flow.
    skill: SkillConfig = _SKILL
    model: str = "facebook/dinov2-small"  # DINOv2's name on Hugging Face, or its folder
    training: TrainingConfig = UNTRAINED

    def __post_init__(self) -> None:
        require(self.widths, "widths is empty. Give at least one, as in [512, 512].")
        check_cameras(self.cameras)
        check_range(self, 1, 8192, "widths", "latent_size")
        check_range(self, 1, 64, "horizon", "history", "flow_steps")
        check_range(self, 0, 1e6, "image_weight", "kl_weight")
        if self.state_width is not None:
            check_range(self, 1, 8192, "state_width")
