"""Settings that every learned model has."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.robot.observation import MAIN


def check_cameras(cameras: tuple[str, ...]) -> None:
    require(
        cameras[:1] in ((), (MAIN,)) and len(set(cameras)) == len(cameras),
        f"cameras are {', '.join(cameras)}. Give main first and each name once, or give none.",
    )


@dataclass(frozen=True, kw_only=True)
class VisionConfig:
    network: Literal["resnet18", "resnet50", "small"]
    image_px: int
    keypoints: int
    # `widths` and `stride` apply only to a ResNet. The small network has a fixed size.
    widths: tuple[int, int, int, int] = (64, 128, 256, 512)  # ResNet-50's stages are 4 x as wide.
    stride: int = 32  # Pixels per cell of the last feature map. Below 32, late stages do not halve.

    def __post_init__(self) -> None:
        check_range(self, 32, 256, "image_px")
        check_range(self, 1, 1024, "keypoints")
        check_range(self, 8, 1024, "widths")
        require(
            not any(width % 8 for width in self.widths),
            f"widths is {self.widths}. Give multiples of 8.",
        )
        require(self.stride in (4, 8, 16, 32), f"stride is {self.stride}. Give 4, 8, 16 or 32.")


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    steps: int
    batch_size: int
    learning_rate: float
    final_learning_rate: float | None = None  # End of the cosine decay. None means no decay.
    warmup_steps: int = 0
    weight_decay: float = 0.0
    ema: bool = False  # If true, the result is an exponential moving average of the parameters.

    def __post_init__(self) -> None:
        check_range(self, 1, 10**8, "steps")
        check_range(self, 1, 65_536, "batch_size")
        check_range(self, 1e-9, 1, "learning_rate")
        check_range(self, 0, 10**8, "warmup_steps")
        check_range(self, 0, 1, "weight_decay")
        if self.final_learning_rate is not None:
            check_range(self, 0, self.learning_rate, "final_learning_rate")

    @property
    def samples(self) -> int:
        return self.steps * self.batch_size

    def capped(self, steps: int | None) -> "TrainingConfig":
        """Returns the same schedule, shortened to at most `steps`."""
        if steps is None or steps >= self.steps:
            return self
        return dataclasses.replace(
            self, steps=steps, warmup_steps=self.warmup_steps * steps // self.steps
        )
