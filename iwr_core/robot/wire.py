"""The names of the arm's ROS topics, and functions that read their messages without ROS.

The functions take anything with a message's fields: rclpy's classes, or those that the MCAP
decoder makes.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from iwr_core.common.errors import require
from iwr_core.robot.pose import FINGER_OPEN_M, Pose
from iwr_core.robot.rotations import from_quaternion

ROS_NAME = r"[A-Za-z]\w*(/[A-Za-z]\w*)*"
NAMESPACE = "/iwr"
DIAGNOSTICS = "arm/diagnostics"
STATE = "arm/state"
TARGET = "arm/target"
TELEOP_CHUNK = "teleop/chunk"
POLICY_CHUNK = "policy/chunk"

POSE_NAMES = END_EFFECTOR, FINGER = "tool", "finger"  # The two transforms of a pose message.


def namespace_of(prefix: str | None) -> str:
    """The whole namespace of a graph's nodes, for the namespace that the user gave."""
    name = (prefix or "").strip("/")
    require(
        re.fullmatch(f"({ROS_NAME})?", name, re.ASCII) and len(name) <= 100,
        f"The namespace {prefix!r} is not a ROS name. Use letters, digits and _, as in left_arm.",
    )
    return f"/{name}".rstrip("/") + NAMESPACE


def image_topic(camera: str) -> str:
    return f"camera/{camera}/compressed"


def seconds(time: Any) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def pose_of(names: Sequence[str], transforms: Sequence[Any]) -> Pose:
    """A message's pose. It is invalid unless there is exactly one transform for each name."""
    if sorted(names) != sorted(POSE_NAMES) or len(transforms) != 2:
        return Pose(np.full(3, np.nan), np.eye(3))
    by_name = dict(zip(names, transforms, strict=True))
    return placed_at(by_name[END_EFFECTOR], by_name[FINGER].translation.y)


def placed_at(transform: Any, finger_m: float = FINGER_OPEN_M) -> Pose:
    p, q = transform.translation, transform.rotation
    return Pose(np.array([p.x, p.y, p.z]), from_quaternion(q.x, q.y, q.z, q.w), finger_m)
