"""The rig file: one arm, its cameras and its limits."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import IwrError, require, require_known
from iwr_core.common.workspace import Workspace
from iwr_core.robot.arms import ARMS
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.limits import Limiter, LimitError, Limits
from iwr_core.robot.observation import MAIN
from iwr_core.robot.pose import Pose

_ROS_NAME = r"[A-Za-z]\w*(/[A-Za-z]\w*)*"


@dataclass(frozen=True, kw_only=True)
class Camera:
    name: str = MAIN
    device: str | None = None  # A V4L2 device, best by its name under /dev/v4l/by-id/.
    topic: str | None = None  # Or another driver's Image or CompressedImage topic.
    width_px: int = 640
    height_px: int = 480
    rate_hz: float = 30.0
    # In the device's own units. Each one that is set switches that automatic control off.
    focus: float | None = None
    exposure: float | None = None
    white_balance: float | None = None

    def __post_init__(self) -> None:
        require(
            re.fullmatch(r"[a-z][a-z0-9]*", self.name),
            f"name is {self.name!r}. Use small letters and digits, as in wrist.",
        )
        require(not (self.device and self.topic), "device and topic are both set. Keep one.")
        require(
            self.topic is None or re.fullmatch(f"/{_ROS_NAME}", self.topic, re.ASCII),
            f"topic is {self.topic!r}. Give a whole topic's name, as in /camera/image_raw.",
        )
        config.check_range(self, 32, 4096, "width_px", "height_px")
        config.check_range(self, 10, 120, "rate_hz")  # The policy's heartbeat follows the frames.


@dataclass(frozen=True, kw_only=True)
class Rig:
    """Simulated data is identified by its rig's repr, so newer keys have repr=False."""

    name: str
    arm: str = field(default="wx250s", repr=False)  # A name in robot.arms.ARMS.
    driver: str = "wx250s"  # The Interbotix driver's robot_name, or KIND:NAME for another driver.
    control_hz: float = 50.0
    step_hz: float = 5.0  # Steps of an episode. Bridge has 5 a second.
    # The time that a real servo takes to reach each command, as on Bridge.
    profile_s: float = field(default=0.25, repr=False)
    lag_s: float = 0.25  # How far a moving arm is behind its target. It is about profile_s.
    # x, y, z, roll, pitch, yaw, opening. The default is where Bridge's evaluations start.
    start_state: tuple[float, float, float, float, float, float, float] = (0.3, 0, 0.15, 0, 0, 0, 1)
    cameras: tuple[Camera, ...] = (Camera(),)
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        names = [camera.name for camera in self.cameras]
        require(
            names[:1] == [MAIN] and len(set(names)) == len(names),
            f"cameras are named {names}. Name the first, the fixed one, main, and no two alike.",
        )
        require(
            re.fullmatch(rf"(\w+:)?{_ROS_NAME}", self.driver, re.ASCII),
            f"driver is {self.driver!r}. Give the driver's robot_name, as in wx250s.",
        )
        config.check_range(self, 20, 200, "control_hz")
        config.check_range(self, 1, self.camera.rate_hz, "step_hz")
        config.check_range(self, 0.04, 1, "profile_s")
        config.check_range(self, 0, 1, "lag_s")
        config.check_range(self, -3.2, 3.2, "start_state")
        require_known("arm", self.arm, ARMS)
        given, wanted = len(self.limits.effort_ma), len(self.model.joint_names)
        require(given == wanted, f"limits.effort_ma has {given} values. Give {wanted}.")
        try:
            self.limiter.solve(self.start_pose)
        except LimitError as error:
            raise IwrError(f"start_state is not allowed: {error}. Move it or the limits.") from None

    @property
    def model(self) -> ArmModel:
        return ARMS[self.arm]

    @property
    def limiter(self) -> Limiter:
        return Limiter(self.limits, self.model)

    @property
    def driver_kind(self) -> str:
        return self.driver.rpartition(":")[0] or "interbotix"

    @property
    def driver_name(self) -> str:
        return self.driver.rpartition(":")[2]

    @property
    def joint_topic(self) -> str:
        return f"/{self.driver_name}/joint_states"

    @property
    def camera(self) -> Camera:
        return self.cameras[0]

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
    content = {"name": path.stem} | config.read("rig", path)
    model = ARMS.get(str(content.get("arm", Rig.arm)))  # Rig itself refuses an unknown arm.
    return config.build_from(path, Rig, config.merge(model and model.rig_defaults, content))


def simulated_rig_names(workspace: Workspace) -> set[str]:
    """Returns the rig names that mark data as simulated. No real rig may use one of them."""
    return {"sim", load_rig("sim", workspace.root).name}
