"""Converts the core's objects to ROS messages, and back.

Every scalar goes through `float()`: rclpy silently corrupts an int or a float32 in a float64 field.
"""

import array
import json
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Transform
from sensor_msgs.msg import CompressedImage, JointState, Joy, MultiDOFJointState
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from iwr_core.robot.arm import Status
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.chunk import MAX_POINTS, Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Reason
from iwr_core.robot.rotations import from_quaternion, to_quaternion
from iwr_core.robot.teleop.controller import BUTTONS, Sample
from iwr_core.robot.wire import POSE_NAMES, pose_of, seconds

_COUNT_KEYS = ("limit_hits", "interruptions", "faults", "holds")
_REASON_KEYS = {"reason": "reason", "interruption": "interrupted_by", "fault": "fault"}


def _split(time_s: float) -> dict[str, int]:
    whole = int(time_s // 1)
    carry, nanoseconds = divmod(round((time_s - whole) * 1e9), 10**9)
    return {"sec": whole + carry, "nanosec": nanoseconds}


def stamp(time_s: float) -> Time:
    return Time(**_split(time_s))


def header(time_s: float, frame_id: str) -> Header:
    return Header(stamp=stamp(time_s), frame_id=frame_id)


def transform(position: np.ndarray, rotation: np.ndarray | None = None) -> Transform:
    message = Transform()
    p, q = message.translation, message.rotation
    p.x, p.y, p.z = map(float, position)
    if rotation is not None:
        q.x, q.y, q.z, q.w = map(float, to_quaternion(rotation))
    return message


def _transforms(pose: Pose) -> list[Transform]:
    return [transform(pose.position, pose.rotation), transform(np.array([0, pose.finger_m, 0]))]


def image_message(jpeg: bytes, time_s: float, frame_id: str) -> CompressedImage:
    head = header(time_s, frame_id)
    return CompressedImage(header=head, format="jpeg", data=array.array("B", jpeg))


def pose_message(pose: Pose, time_s: float, frame_id: str) -> MultiDOFJointState:
    head = header(time_s, frame_id)
    return MultiDOFJointState(header=head, joint_names=POSE_NAMES, transforms=_transforms(pose))


def chunk_message(chunk: Chunk) -> MultiDOFJointTrajectory:
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=_transforms(pose), time_from_start=Duration(**_split(time_s - chunk.stamp_s))
        )
        for time_s, pose in chunk.points
    ]
    head = header(chunk.stamp_s, chunk.frame_id)
    return MultiDOFJointTrajectory(header=head, joint_names=POSE_NAMES, points=points)


def chunk_of(message: MultiDOFJointTrajectory) -> Chunk:
    """Never raises: a malformed message gives a chunk that `Chunk.check_form` refuses."""
    stamp_s = seconds(message.header.stamp)
    points = (
        Point(stamp_s + seconds(p.time_from_start), pose_of(message.joint_names, p.transforms))
        for p in message.points[: MAX_POINTS + 1]
    )
    return Chunk(stamp_s, message.header.frame_id, tuple(points))


def joints_message(model: ArmModel, joints: Joints, time_s: float, frame_id: str) -> JointState:
    names = [*model.joint_names, model.gripper.joint]
    positions = [*joints.angles.tolist(), float(model.gripper.to_joint(joints.finger_m))]
    return JointState(header=header(time_s, frame_id), name=names, position=positions)


def joints_of(model: ArmModel, message: JointState) -> Joints | None:
    """None unless the message names all of the arm's joints and its gripper's."""
    names, gripper = model.joint_names, model.gripper
    positions = dict(zip(message.name, message.position, strict=False))
    efforts = dict(zip(message.name, message.effort, strict=False))
    if not {*names, gripper.joint} <= positions.keys():
        return None
    return Joints(
        np.array([positions[name] for name in names]),
        gripper.to_finger_m(positions[gripper.joint]),
        np.array([efforts[name] for name in names]) if {*names} <= efforts.keys() else None,
    )


def status_message(status: Status, load: str, time_s: float, frame_id: str) -> DiagnosticArray:
    """Each reason is sent three ways: as a sentence, as a code, and whole as JSON."""
    values: dict[str, Any] = status._asdict() | {"load": load}
    for field, key in _REASON_KEYS.items():
        reason = values.pop(field)
        texts = (reason, reason.code, json.dumps(reason.to_json())) if reason else ("", "", "")
        values |= zip((key, f"{key}_code", f"{key}_details"), texts, strict=True)
    level = DiagnosticStatus.WARN if status.reason else DiagnosticStatus.OK
    arm = DiagnosticStatus(
        level=DiagnosticStatus.ERROR if status.mode == "stopped" else level,
        name="iwr/arm",
        message=f"{status.mode}: {status.reason}" if status.reason else status.mode,
        hardware_id=frame_id,
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )
    return DiagnosticArray(header=header(time_s, frame_id), status=[arm])


def status_of(message: DiagnosticArray) -> tuple[Status, float | None]:
    """The arm's status, and its highest motor current as a share of the limit, if measured."""
    values = {pair.key: pair.value for pair in message.status[0].values}
    fields: dict[str, Any] = {key: int(values[key]) for key in _COUNT_KEYS}
    for field, key in _REASON_KEYS.items():
        details = values[f"{key}_details"]
        fields[field] = Reason.from_json(json.loads(details)) if details else None
    return Status(values["mode"], **fields), float(values["load"]) if values["load"] else None


def buttons_message(sample: Sample, time_s: float) -> Joy:
    """The one axis is the trigger, and the buttons are in the order of BUTTONS."""
    buttons = [int(button in sample.pressed) for button in BUTTONS]
    return Joy(header=header(time_s, ""), axes=[float(sample.trigger)], buttons=buttons)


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
