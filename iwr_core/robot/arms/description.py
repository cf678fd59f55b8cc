"""An arm as a rig file describes it: a URDF, and the little that a URDF does not say."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.common.errors import IwrError, require, require_known
from iwr_core.common.files import read_bytes
from iwr_core.robot.pose import FINGER_OPEN_M, FINGER_SQUEEZE_M, Pose
from iwr_core.robot.rotations import from_euler, to_quaternion

MAX_URDF_BYTES = 10_000_000
_MOST_JOINTS = 12

Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Placement:
    """A frame in that of the joint before it."""

    position_m: Vector
    quaternion: tuple[float, float, float, float]  # x, y, z, w


@dataclass(frozen=True, kw_only=True)
class Joint(Placement):
    name: str
    axis: Vector
    lower_rad: float
    upper_rad: float
    speed_rad_s: float  # Makers leave this or the next at 0 if they never filled it in.
    effort_nm: float
    continuous: bool = False  # A whole turn changes nothing, and its driver may report either.


@dataclass(frozen=True, kw_only=True)
class Gripper:
    """A parallel gripper. Its joint's range maps linearly to that of `Pose.finger_m`."""

    joint: str
    squeezed: float  # The joint's setpoint for a firm grasp, in the joint's own unit.
    opened: float
    tip_m: float  # From the end effector's origin to the fingertips, along its +x.
    half_width_m: float  # From that axis to each fingertip, when open.

    @property
    def _scale(self) -> float:
        return (self.opened - self.squeezed) / (FINGER_OPEN_M - FINGER_SQUEEZE_M)

    def to_joint(self, finger_m: float) -> float:
        return finger_m * self._scale + (self.squeezed - FINGER_SQUEEZE_M * self._scale)

    def to_finger_m(self, position: float) -> float:
        return (position - self.to_joint(0.0)) / self._scale

    def drop_m(self, pose: Pose) -> float:
        """How far below the end effector's origin the lower fingertip is, when open."""
        approach_z, sideways_z, _ = pose.rotation[2].tolist()
        return -self.tip_m * float(approach_z) + self.half_width_m * abs(float(sideways_z))


@dataclass(frozen=True, kw_only=True)
class Description:
    urdf: str  # Relative to the file that names it.
    end_effector: str  # The link between the fingertips.
    approach: Literal["x", "z"] = "x"  # That link's axis along which the fingers point.
    gripper: Gripper
    ready_rad: tuple[float, ...]  # Any pose that points down. It chooses the elbow and the wrist.
    sleep_rad: tuple[float, ...]
    # These are read from the URDF. A stored rig keeps them, so that it opens without that file.
    joints: tuple[Joint, ...]
    tool: Placement

    def __post_init__(self) -> None:
        require(self.gripper.squeezed != self.gripper.opened, "gripper.opened equals squeezed.")
        check_range(self.gripper, 0, 0.3, "tip_m", "half_width_m")
        for key in ("ready_rad", "sleep_rad"):
            count, angles = len(self.joints), getattr(self, key)
            require(len(angles) == count, f"{key} has {len(angles)} values. Give {count}.")
            for joint, angle in zip(self.joints, angles, strict=True):
                require(
                    joint.lower_rad <= angle <= joint.upper_rad,
                    f"{key} puts {joint.name} at {angle:g}. Give a value from {joint.lower_rad:g} "
                    f"to {joint.upper_rad:g}.",
                )

    def require_limits(self, given: Any, path: Path) -> None:
        """The rig file's `limits` must give what the URDF leaves out."""
        for field, word, key in (
            ("speed_rad_s", "velocity", "joint_speed_rad_s"),
            ("effort_nm", "effort", "effort_nm"),
        ):
            lacking = [joint.name for joint in self.joints if not getattr(joint, field)]
            require(
                not lacking or (isinstance(given, dict) and key in given),
                f"In {self.urdf}, the {word} of {', '.join(lacking)} is 0 or missing. Fill it in "
                f"there, or give limits.{key} in {path}.",
            )


def with_its_urdf(content: Any, folder: Path) -> Any:
    """Adds the keys `joints` and `tool` to a description as it was typed."""
    if not isinstance(content, dict) or not {"urdf", "end_effector", "gripper"} <= content.keys():
        return content  # Building it says what is missing.
    path = folder / Path(str(content["urdf"])).expanduser()
    require(path.is_file(), f"There is no URDF {path}. Check description.urdf.")
    try:
        robot = ElementTree.fromstring(read_bytes(path, MAX_URDF_BYTES))
        require(
            not any("xacro" in str(element.tag) for element in robot.iter()),
            "it is a xacro file. Expand it first, with: xacro FILE > arm.urdf",
        )
        chain = _chain_to(str(content["end_effector"]), robot)
        _check_gripper(content["gripper"], robot, chain)
        return content | _read(chain, str(content.get("approach", "x")).strip().lower() == "z")
    except ElementTree.ParseError as error:
        raise IwrError(f"{path} cannot be used: it is not valid XML ({error}).") from None
    except (LookupError, ValueError) as error:
        raise IwrError(f"{path} cannot be used: {error}") from None


def _attribute(joint: ElementTree.Element, tag: str, name: str, default: str = "") -> str:
    element = joint.find(tag)
    return default if element is None else element.get(name, default)


def _chain_to(link: str, robot: ElementTree.Element) -> list[ElementTree.Element]:
    above = {_attribute(joint, "child", "link"): joint for joint in robot.findall("joint")}
    require_known("end_effector", link, above)
    chain: list[ElementTree.Element] = []
    while link in above:
        chain.insert(0, above.pop(link))
        link = _attribute(chain[0], "parent", "link")
    return chain


def _check_gripper(gripper: Any, robot: ElementTree.Element, chain: list[Any]) -> None:
    others = [j for j in robot.findall("joint") if j not in chain and j.get("type") != "fixed"]
    require(others, "it has no gripper: no joint moves but those that lead to the end effector.")
    if isinstance(gripper, dict) and "joint" in gripper:
        require_known("gripper.joint", str(gripper["joint"]), [j.get("name", "") for j in others])


def _vector(joint: ElementTree.Element, tag: str, name: str, default: str) -> np.ndarray:
    values = np.array(_attribute(joint, tag, name, default).split(), float)
    require(
        len(values) == 3 and np.isfinite(values).all(), f"{joint.get('name')} has a bad {name}."
    )
    return values


def _read(chain: list[ElementTree.Element], approaches_along_z: bool) -> dict[str, Any]:
    """Each fixed joint is merged into the placement of what follows it."""
    position, rotation, joints = np.zeros(3), np.eye(3), []

    def placement() -> dict[str, Any]:
        return {
            "position_m": position.tolist(),
            "quaternion": [*map(float, to_quaternion(rotation))],
        }

    for joint in chain:
        position = position + rotation @ _vector(joint, "origin", "xyz", "0 0 0")
        rotation = rotation @ from_euler(*_vector(joint, "origin", "rpy", "0 0 0"))
        if joint.get("type") != "fixed":
            joints.append(placement() | _motion_of(joint))
            position, rotation = np.zeros(3), np.eye(3)
    require(
        6 <= len(joints) <= _MOST_JOINTS,
        f"{len(joints)} joints lead to the end effector, and following a pose takes 6 to "
        f"{_MOST_JOINTS}. Check description.end_effector.",
    )
    if approaches_along_z:
        rotation = rotation @ from_euler(0, -math.pi / 2, 0)
    return {"joints": joints, "tool": placement()}


def _motion_of(joint: ElementTree.Element) -> dict[str, Any]:
    name, kind, axis = joint.get("name"), joint.get("type"), _vector(joint, "axis", "xyz", "1 0 0")
    require(
        kind in ("revolute", "continuous") and joint.find("mimic") is None and axis.any(),
        f"the joint {name} does not turn by itself about an axis, as an arm's joints must.",
    )
    keys = "lower", "upper", "velocity", "effort"
    lower, upper, speed, effort = (float(_attribute(joint, "limit", key, "0")) for key in keys)
    if continuous := kind == "continuous":
        lower, upper = -2 * math.pi, 2 * math.pi  # Any further, it would wind up its cables.
    require(lower < upper, f"the joint {name} needs a <limit> whose lower is below its upper.")
    require(speed >= 0 and effort >= 0, f"the joint {name} has a negative velocity or effort.")
    limits = {"lower_rad": lower, "upper_rad": upper, "speed_rad_s": speed, "effort_nm": effort}
    axis = axis / np.linalg.norm(axis)
    return {"name": name, "axis": axis.tolist(), "continuous": continuous} | limits
