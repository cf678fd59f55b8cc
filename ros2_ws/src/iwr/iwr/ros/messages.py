"""Core objects to ROS messages, and back.

Every scalar goes through `float()`: rclpy silently corrupts an int or a float32 in a float64 field.
"""

from importlib import import_module
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Transform
from sensor_msgs.msg import JointState, Joy, MultiDOFJointState
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from iwr_core.robot.chunk import MAX_POINTS, Chunk, Point
from iwr_core.robot.controller import BUTTONS, Sample
from iwr_core.robot.health import Joints
from iwr_core.robot.kinematics import FINGER_NAME, JOINT_NAMES
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import from_quaternion, to_quaternion
from iwr_core.robot.wire import FINGER, TOOL, pose_of, seconds


def _split(time_s: float) -> dict[str, int]:
    whole = int(time_s // 1)
    carry, nanoseconds = divmod(round((time_s - whole) * 1e9), 10**9)
    return {"sec": whole + carry, "nanosec": nanoseconds}


def stamp(time_s: float) -> Time:
    return Time(**_split(time_s))


def transform(position: np.ndarray, rotation: np.ndarray | None = None) -> Transform:
    message = Transform()
    p, q = message.translation, message.rotation
    p.x, p.y, p.z = map(float, position)
    if rotation is not None:
        q.x, q.y, q.z, q.w = map(float, to_quaternion(rotation))
    return message


def _transforms(pose: Pose) -> list[Transform]:
    return [transform(pose.position, pose.rotation), transform(np.array([0, pose.finger_m, 0]))]


def pose_message(pose: Pose, time_s: float, frame_id: str) -> MultiDOFJointState:
    message = MultiDOFJointState(joint_names=[TOOL, FINGER], transforms=_transforms(pose))
    message.header.stamp, message.header.frame_id = stamp(time_s), frame_id
    return message


def chunk_message(chunk: Chunk) -> MultiDOFJointTrajectory:
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=_transforms(pose), time_from_start=Duration(**_split(time_s - chunk.stamp_s))
        )
        for time_s, pose in chunk.points
    ]
    message = MultiDOFJointTrajectory(joint_names=[TOOL, FINGER], points=points)
    message.header.stamp, message.header.frame_id = stamp(chunk.stamp_s), chunk.frame_id
    return message


def chunk_of(message: MultiDOFJointTrajectory) -> Chunk:
    """Never raises. What is wrong with a chunk is for the arm's core to find."""
    stamp_s = seconds(message.header.stamp)
    points = (
        Point(stamp_s + seconds(p.time_from_start), pose_of(message.joint_names, p.transforms))
        for p in message.points[: MAX_POINTS + 1]
    )
    return Chunk(stamp_s, message.header.frame_id, tuple(points))


def joints_message(joints: Joints, time_s: float, frame_id: str) -> JointState:
    positions = [*joints.angles.tolist(), float(joints.finger_m)]
    message = JointState(name=[*JOINT_NAMES, FINGER_NAME], position=positions)
    message.header.stamp, message.header.frame_id = stamp(time_s), frame_id
    return message


def joints_of(message: JointState) -> Joints | None:
    """None unless it names all six joints and the finger."""
    positions = dict(zip(message.name, message.position, strict=False))
    efforts = dict(zip(message.name, message.effort, strict=False))
    if not {*JOINT_NAMES, FINGER_NAME} <= positions.keys():
        return None
    return Joints(
        np.array([positions[name] for name in JOINT_NAMES]),
        positions[FINGER_NAME],
        np.array([efforts[name] for name in JOINT_NAMES])
        if {*JOINT_NAMES} <= efforts.keys()
        else None,
    )


def buttons_message(sample: Sample, time_s: float) -> Joy:
    """The one axis is the trigger, and the buttons are in the order of BUTTONS."""
    message = Joy(axes=[float(sample.trigger)], buttons=[int(b in sample.pressed) for b in BUTTONS])
    message.header.stamp = stamp(time_s)
    return message


def hand_message(sample: Sample) -> Joy:
    """While the hand is tracked, its position and quaternion follow the trigger in the axes."""
    message = buttons_message(sample, 0.0)
    message.header.frame_id = "keys" if sample.from_keys else "vr"
    if sample.position is not None:
        message.axes = [
            float(v) for v in (sample.trigger, *sample.position, *to_quaternion(sample.rotation))
        ]
    return message


def sample_of(message: Joy) -> Sample:
    pressed = frozenset(b for b, down in zip(BUTTONS, message.buttons, strict=False) if down)
    from_keys = message.header.frame_id == "keys"
    if len(message.axes) != 8:
        return Sample(pressed=pressed, from_keys=from_keys)
    trigger, *numbers = map(float, message.axes)
    return Sample(np.array(numbers[:3]), from_quaternion(*numbers[3:]), trigger, pressed, from_keys)


def definition(message_type: Any) -> bytes:
    """The type and those in it, as the ros2msg text that a bag needs in order to be read alone."""
    renamed = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
    texts: dict[str, str] = {}

    def add(name: str, described: Any) -> None:
        texts[name], lines = "", []
        for field, kind in described.get_fields_and_field_types().items():
            suffix = "[]" if kind.startswith("sequence<") else ""
            kind = kind.removeprefix("sequence<").removesuffix(">")
            lines.append(f"{renamed.get(kind, kind)}{suffix} {field}\n")
            if "/" in kind and kind not in texts:
                package, inner = kind.split("/")
                add(kind, getattr(import_module(f"{package}.msg"), inner))
        texts[name] = "".join(lines)

    add("", message_type)
    own = texts.pop("")
    return (
        own + "".join(f"{'=' * 80}\nMSG: {name}\n{text}" for name, text in texts.items())
    ).encode()
