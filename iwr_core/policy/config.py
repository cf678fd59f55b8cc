"""Which policy is trained, and the settings that all types of policy share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from iwr_core.common.config import build, check_range
from iwr_core.common.errors import IwrError, require
from iwr_core.data.pixels import STORED_PX
from iwr_core.data.store.steps import Window
from iwr_core.learners.keypoints.config import KeypointConfig
from iwr_core.learning.config import TrainingConfig, VisionConfig, check_cameras
from iwr_core.policy.diffusion.config import DiffusionConfig
from iwr_core.robot.execution import Execution
from iwr_core.robot.observation import MAIN

T = TypeVar("T")

DIFFUSION, KEYPOINTS = "diffusion", "keypoints"
# The `PolicyModel` for each `policy.type`. It is imported on first use, because it loads torch.
POLICY_TYPES = {
    DIFFUSION: "iwr_core.policy.diffusion.model:DiffusionPolicy",
    KEYPOINTS: "iwr_core.policy.diffusion.keypoints:KeypointPolicy",
}


@dataclass(frozen=True, kw_only=True)
class PolicyConfig:
    type: str = DIFFUSION
    vision: VisionConfig
    cameras: tuple[str, ...] = (MAIN,)  # With no cameras, the policy sees only the state.
    history: int = 2  # The number of observations that the policy sees.
    horizon: int = 16  # The number of actions in a chunk, starting at the newest observation.
    condition_size: int = 128
    task_size: int = 0  # If above 0, the policy also gets a learned task vector of this size.
    crop: tuple[float, float] = (0.85, 1.0)  # Range of the crop's side. Inference uses the mean.
    scale_states: bool = False
    demo_share: float = 0.5  # The paper's alpha: the chance that a sample comes from the demos.
    diffusion: DiffusionConfig | None = None  # Other types of policy ignore it.
    keypoints: KeypointConfig | None = None  # Only for the type `keypoints`.
    training: TrainingConfig
    checkpoints: int = 1  # How many to save, at equal intervals. The last is the run's policy.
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
        if self.type not in POLICY_TYPES:
            raise IwrError(f"type is {self.type!r}. Choose from: {', '.join(POLICY_TYPES)}.")
        require(
            (self.type == KEYPOINTS) == (self.keypoints is not None),
            f"The type {KEYPOINTS} and the key keypoints go together. Give both, or neither.",
        )
        require(
            not (self.keypoints and (self.scale_states or self.task_size)),
            f"The type {KEYPOINTS} takes neither scale_states nor task_size. Leave them out.",
        )
        if self.type in (DIFFUSION, KEYPOINTS):
            if self.diffusion is None:
                raise IwrError("diffusion is missing. Add it.")
            self.diffusion.check_horizon(self.horizon)
        require(
            self.execution.executed_steps <= self.horizon,
            f"execution.executed_steps is {self.execution.executed_steps}. "
            f"Give at most the horizon, {self.horizon}.",
        )

    @property
    def view(self) -> dict[str, float]:
        """The size and the crop at which it sees the main camera, for the console."""
        if self.keypoints and not self.cameras:
            return {"image_px": STORED_PX, "crop": 1.0}
        return {"image_px": self.vision.image_px, "crop": sum(self.crop) / 2}

    @property
    def window(self) -> Window:
        return Window(self.history, self.horizon, self.vision.image_px, self.cameras)


def from_stored(cls: type[T], content: Any, path: Path) -> T:
    """Builds a stored record. An unknown key or policy type is refused, and is never ignored."""
    try:
        return build(cls, content)
    except IwrError as error:
        raise IwrError(f"{path} is damaged, or a newer IWR wrote it: {error}") from None
