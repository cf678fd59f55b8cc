"""The settings that the policies of all learners share."""

from dataclasses import dataclass, field

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.data.store.steps import Window
from iwr_core.learning.config import TrainingConfig, VisionConfig, check_cameras
from iwr_core.policy.diffusion.config import DiffusionConfig
from iwr_core.robot.execution import Execution
from iwr_core.robot.observation import MAIN

DIFFUSION = "diffusion"


@dataclass(frozen=True, kw_only=True)
class PolicyConfig:
    type: str = DIFFUSION  # It says whose policy this is, by a learner's `policy_type`.
    vision: VisionConfig
    cameras: tuple[str, ...] = (MAIN,)  # With no cameras, the policy sees only the state.
    history: int = 2  # The number of observations that the policy sees.
    horizon: int = 16  # The number of actions in a chunk, starting at the newest observation.
    condition_size: int = 128
    task_size: int = 0  # If above 0, the policy also gets a learned task vector of this size.
    crop: tuple[float, float] = (0.85, 1.0)  # Range of the crop's side. Inference uses the mean.
    scale_states: bool = False
    demo_share: float = 0.5  # The paper's alpha: the chance that a sample comes from the demos.
    diffusion: DiffusionConfig | None = None  # A policy of another kind needs none.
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
        if self.diffusion:
            self.diffusion.check_horizon(self.horizon)
        require(
            self.execution.executed_steps <= self.horizon,
            f"execution.executed_steps is {self.execution.executed_steps}. "
            f"Give at most the horizon, {self.horizon}.",
        )

    @property
    def needed_cameras(self) -> tuple[str, ...]:
        return self.cameras

    @property
    def view(self) -> dict[str, float]:
        """The size and the crop at which it sees the main camera, for the console."""
        return {"image_px": self.vision.image_px, "crop": sum(self.crop) / 2}

    @property
    def window(self) -> Window:
        return Window(self.history, self.horizon, self.vision.image_px, self.cameras)
