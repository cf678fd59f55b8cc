"""The rig file: one arm, its cameras and its limits."""

import importlib.util
import re
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import IwrError, require, require_known
from iwr_core.common.workspace import Workspace
from iwr_core.robot.arms import ARMS, DEFAULT_ARM
from iwr_core.robot.arms.described import model_of
from iwr_core.robot.arms.description import Description, with_its_urdf
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.grip import SIMULATED_EMPTY, Grip
from iwr_core.robot.limits import Limiter, LimitError, Limits
from iwr_core.robot.observation import MAIN
from iwr_core.robot.pose import Pose
from iwr_core.robot.wire import ROS_NAME

ROS2_CONTROL = "ros2_control"  # As a whole `driver`, it has no namespace.
MOST_EMPTY_OPENING = 0.3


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
            self.topic is None or re.fullmatch(f"/{ROS_NAME}", self.topic, re.ASCII),
            f"topic is {self.topic!r}. Give a whole topic's name, as in /camera/image_raw.",
        )
        config.check_range(self, 32, 4096, "width_px", "height_px")
        config.check_range(self, 10, 120, "rate_hz")  # The policy's heartbeat follows the frames.


@dataclass(frozen=True, kw_only=True)
class Rig:
    name: str
    arm: str = "wx250s"  # A name in ARMS, or that of `description`.
    description: Description | None = None
    policies_from: tuple[str, ...] = ()  # Other arms, by name.
    driver: str = "wx250s"  # The Interbotix driver's robot_name, or KIND:NAME for another driver.
    control_hz: float = 50.0
    step_hz: float = 5.0  # Steps of an episode. Bridge has 5 a second.
    # The time that a real servo takes to reach each command, as on Bridge.
    profile_s: float = 0.25
    lag_s: float = 0.25  # How far a moving arm is behind its target. It is about profile_s.
    # x, y, z, roll, pitch, yaw, opening. The default is where Bridge's evaluations start.
    start_state: tuple[float, float, float, float, float, float, float] = (0.3, 0, 0.15, 0, 0, 0, 1)
    # What the gripper reads when it is closed on nothing. Set-up measures it.
    empty_opening: float | None = None
    cameras: tuple[Camera, ...] = (Camera(),)
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        names = [camera.name for camera in self.cameras]
        require(
            names[:1] == [MAIN] and len(set(names)) == len(names),
            f"cameras are named {names}. Name the first, the fixed one, main, and no two alike.",
        )
        require(
            re.fullmatch(rf"(\w+:)?{ROS_NAME}", self.driver, re.ASCII),
            f"driver is {self.driver!r}. Give the driver's robot_name, as in wx250s.",
        )
        config.check_range(self, 20, 200, "control_hz")
        config.check_range(self, 1, self.camera.rate_hz, "step_hz")
        config.check_range(self, 0.04, 1, "profile_s")
        config.check_range(self, 0, 1, "lag_s")
        config.check_range(self, -3.2, 3.2, "start_state")
        if self.empty_opening is not None:
            config.check_range(self, -MOST_EMPTY_OPENING, MOST_EMPTY_OPENING, "empty_opening")
        if self.description is None:
            require_known("arm", self.arm, ARMS)
        else:
            require(
                self.arm not in ARMS and re.fullmatch(r"[\w-]+", self.arm),
                f"arm is {self.arm!r}. Give the described arm a name of its own, as in arm: ur5e",
            )
        wanted = len(self.model.joint_names)
        for key, values in (("ma", self.limits.effort_ma), ("nm", self.limits.effort_nm or None)):
            given = wanted if values is None else len(values)
            require(given == wanted, f"limits.effort_{key} has {given} values. Give {wanted}.")
        if self.model.description and not importlib.util.find_spec("mujoco"):
            return  # This is the Python of `ros2 launch`. Each node checks the rest.
        try:
            self.limiter.solve(self.start_pose)
        except LimitError as error:
            raise IwrError(f"start_state is not allowed: {error}. Move it or the limits.") from None

    @property
    def model(self) -> ArmModel:
        return model_of(self.description) if self.description else ARMS[self.arm]

    @property
    def label(self) -> str:
        return rig_label(self.name, self.arm)

    def require_policies_from(self, arm: str, what: str) -> None:
        """Poses suit any arm, but its looks and its lag are part of what a policy has learned."""
        require(
            arm in (self.arm, *self.policies_from),
            f"{what} is from a {arm}, and this rig has a {self.arm}. To run it all the same, add "
            f"this line to the rig file: policies_from: [{arm}]",
        )

    def grip(self, simulated: bool) -> Grip:
        return Grip(SIMULATED_EMPTY if simulated else self.empty_opening)

    @property
    def limiter(self) -> Limiter:
        return Limiter(self.limits, self.model)

    @property
    def driver_kind(self) -> str:
        if self.driver == ROS2_CONTROL:
            return ROS2_CONTROL
        return self.driver.rpartition(":")[0] or "interbotix"

    @property
    def driver_name(self) -> str:
        return "" if self.driver == ROS2_CONTROL else self.driver.rpartition(":")[2]

    @property
    def driver_namespace(self) -> str:
        return f"/{self.driver_name}".rstrip("/")

    @property
    def joint_topic(self) -> str:
        return f"{self.driver_namespace}/joint_states"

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
    if described := content.get("description"):
        content["description"] = described = with_its_urdf(described, path.parent)
        description = config.build_from(path, Description, described, "description.")
        description.require_limits(content.get("limits"), path)
        model = model_of(description)
    return config.build_from(path, Rig, config.merge(model and model.rig_defaults, content))


def rig_label(name: str, arm: str) -> str:
    """What episodes and checkpoints record as their rig. It names any arm but the default."""
    return name if arm == DEFAULT_ARM else f"{name} (arm {arm})"


def name_and_arm(label: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*) \(arm ([\w-]+)\)", label, re.DOTALL)
    return (found[1], found[2]) if found else (label, DEFAULT_ARM)


@dataclass(frozen=True)
class _WithAnyArm:
    names: frozenset[str]

    def __contains__(self, label: object) -> bool:
        return name_and_arm(str(label))[0] in self.names


def simulated_rig_names(workspace: Workspace) -> Container[str]:
    """Returns the rigs' labels that mark data as simulated. No real rig may use one of them."""
    return _WithAnyArm(frozenset({"sim", load_rig("sim", workspace.root).name}))
