"""The settings of the vision model that describes frames."""

from dataclasses import dataclass

from iwr_core.common.config import check_range
from iwr_core.common.errors import require

PATCH_PX = 14


@dataclass(frozen=True, kw_only=True)
class FeatureConfig:
    model: str = "facebook/dinov2-small"  # DINOv2's name on Hugging Face, or its folder
    layers: int = 6  # How many of its layers are run.
    width_px: int = 448  # The size at which it sees a frame.
    height_px: int = 336
    frames: int = 30  # About how many of the demos' frames the detectors learn from.

    def __post_init__(self) -> None:
        check_range(self, 1, 40, "layers")
        check_range(self, 4 * PATCH_PX, 1024, "width_px", "height_px")
        check_range(self, 1, 1000, "frames")
        require(
            self.width_px % PATCH_PX == self.height_px % PATCH_PX == 0,
            f"width_px and height_px are {self.width_px} and {self.height_px}. "
            f"Give multiples of {PATCH_PX}.",
        )
