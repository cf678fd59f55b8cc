"""The settings that only Diffusion Policy has: a preset's `policy.diffusion`."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.common.config import check_range
from iwr_core.common.errors import require

UNET_GROUPS = 8  # The number of groups in each GroupNorm of the U-Net.


@dataclass(frozen=True, kw_only=True)
class DiffusionConfig:
    network: Literal["unet", "mlp"]
    widths: tuple[int, ...]  # One for each level of the U-Net, or each residual block of the MLP.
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

    def check_horizon(self, horizon: int) -> None:
        multiple = 2 ** (len(self.widths) - 1) if self.network == "unet" else 1
        require(
            horizon % multiple == 0,
            f"horizon is {horizon}. For this U-Net, give a multiple of {multiple}.",
        )
