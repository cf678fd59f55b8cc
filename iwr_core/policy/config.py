"""The size of a Diffusion Policy, and how it is trained and run."""

from dataclasses import dataclass, field
from typing import Literal

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.data.steps import Window
from iwr_core.learning.config import TrainingConfig, VisionConfig, check_cameras
from iwr_core.robot.execution import Execution
from iwr_core.robot.observation import MAIN

UNET_GROUPS = 8


@dataclass(frozen=True, kw_only=True)
class DiffusionConfig:
    network: Literal["unet", "mlp"]
    widths: tuple[int, ...]  # The U-Net's levels, or the MLP's residual blocks.
    predicts: Literal["noise", "actions"] = "noise"
    noise_steps: int = 100
    sampler: Literal["ddim", "ddpm"] = "ddim"
    sampling_steps: int = 10

    def __post_init__(self) -> None:
        check_range(self, 8, 8192, "widths")
        check_range(self, 1, 1000, "noise_steps", "sampling_steps")
        require(
            self.widths and not any(width % UNET_GROUPS for width in self.widths),
            f"widths is {self.widths}. Give one or more multiples of {UNET_GROUPS}.",
        )
        require(  # DDIM always steps back by noise_steps // sampling_steps.
            self.noise_steps % self.sampling_steps == 0,
            f"sampling_steps is {self.sampling_steps}. Give a divisor of {self.noise_steps}.",
        )


@dataclass(frozen=True, kw_only=True)
class PolicyConfig:
    vision: VisionConfig
    cameras: tuple[str, ...] = (MAIN,)  # Each has an encoder. With none, it sees the state alone.
    history: int = 2  # observations
    horizon: int = 16  # actions, the first of which belongs to the newest observation
    condition_size: int = 128
    task_size: int = 0  # Above 0, the task is a condition too, as a learned vector of this size.
    crop: tuple[float, float] = (0.85, 1.0)  # The random crop's side. Inference takes the middle.
    scale_states: bool = False
    demo_share: float = 0.5  # The paper's alpha: the chance that a sample comes from the demos.
    diffusion: DiffusionConfig
    training: TrainingConfig
    checkpoints: int = 1  # Kept at even steps of training. The last is the run's own.
    execution: Execution = field(default_factory=Execution)

    def __post_init__(self) -> None:
        check_range(self, 1, 64, "history", "horizon")
        check_range(self, 1, 8192, "condition_size")
        check_range(self, 0.3, 1, "crop")
        check_range(self, 0, 1, "demo_share")
        require(self.crop[0] <= self.crop[1], f"crop is {self.crop}. Give the smaller side first.")
        check_range(self, 0, 8192, "task_size")
        check_range(self, 1, 100, "checkpoints")
        check_cameras(self.cameras)
        multiple = 2 ** (len(self.diffusion.widths) - 1) if self.diffusion.network == "unet" else 1
        require(
            self.horizon % multiple == 0,
            f"horizon is {self.horizon}. For this U-Net, give a multiple of {multiple}.",
        )
        require(
            self.execution.executed_steps <= self.horizon,
            f"execution.executed_steps is {self.execution.executed_steps}. "
            f"Give at most the horizon, {self.horizon}.",
        )

    @property
    def earlier_steps(self) -> list[int]:
        """Those of the checkpoints before the last."""
        steps = (self.training.steps * n // self.checkpoints for n in range(1, self.checkpoints))
        return sorted(set(steps) - {0})

    @property
    def window(self) -> Window:
        return Window(self.history, self.horizon, self.vision.image_px, self.cameras)
