"""The rig file: one arm and its cameras, as they stand in one place."""

from dataclasses import dataclass, field
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import IwrError
from iwr_core.robot.limits import LimitError, Limits
from iwr_core.robot.pose import Pose


@dataclass(frozen=True, kw_only=True)
class Camera:
    width_px: int = 640
    height_px: int = 480
    rate_hz: float = 30.0

    def __post_init__(self) -> None:
        config.check_range(self, 32, 4096, "width_px", "height_px")
        config.check_range(self, 10, 120, "rate_hz")  # The policy's heartbeat follows the frames.


@dataclass(frozen=True, kw_only=True)
class Rig:
    name: str
    control_hz: float = 50.0
    step_hz: float = 5.0  # Steps of an episode. Bridge has 5 a second.
    # x, y, z, roll, pitch, yaw, opening. The default is where Bridge's evaluations start.
    start_state: tuple[float, float, float, float, float, float, float] = (0.3, 0, 0.15, 0, 0, 0, 1)
    camera: Camera = field(default_factory=Camera)
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        config.check_range(self, 20, 200, "control_hz")
        config.check_range(self, 1, self.camera.rate_hz, "step_hz")
        config.check_range(self, -3.2, 3.2, "start_state")
        try:
            self.limits.solve(self.start_pose)
        except LimitError as error:
            raise IwrError(f"start_state is not allowed: {error}. Move it or the limits.") from None

    @property
    def period_s(self) -> float:
        return 1 / self.control_hz

    @property
    def ticks_per_frame(self) -> int:
        """The simulator draws a frame on every so many control periods."""
        return max(1, round(self.control_hz / self.camera.rate_hz))

    @property
    def frame_s(self) -> float:
        return self.ticks_per_frame * self.period_s

    @property
    def start_pose(self) -> Pose:
        return Pose.from_state([*self.start_state[:6], min(max(self.start_state[6], 0), 1)])


def load_rig(name: str, workspace: Path | None = None) -> Rig:
    path = config.find("rig", name, workspace)
    return config.load(Rig, "rig", path, name=path.stem)
