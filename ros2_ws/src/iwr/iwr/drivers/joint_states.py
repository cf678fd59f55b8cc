"""Listens to a real driver's joint states."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
import rclpy
from rclpy.node import Node
from sensor_msgs.msg import JointState

from iwr.ros import messages
from iwr_core.robot.health import Joints
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig

OnJoints = Callable[[Joints, float], None]  # Takes each reading, and its time on the fast clock.

PATIENCE_S = 8.0  # DDS announces a node every 3 s, and an announcement can be lost.
_MOVED_RAD = 0.25


def first_joint_state(node: Node, rig: Rig, patience_s: float = PATIENCE_S) -> JointState | None:
    """Call it before spinning."""
    received: list[JointState] = []
    subscription = node.create_subscription(JointState, rig.joint_topic, received.append, 1)
    deadline_s = time.monotonic() + patience_s
    while not received and time.monotonic() < deadline_s:
        rclpy.spin_once(node, timeout_sec=0.05)
    node.destroy_subscription(subscription)
    return received[0] if received else None


class Readings:
    """Passes on each plausible reading, and keeps the first fault of the link to the driver."""

    def __init__(
        self, node: Node, rig: Rig, on_joints: OnJoints, in_newton_metres: bool = False
    ) -> None:
        self._rig, self._on_joints = rig, on_joints
        self._in_newton_metres, self._read_s = in_newton_metres, -math.inf
        self.commanded: np.ndarray | None = None  # The driver's class keeps this up to date.
        self.finger_m = math.nan
        self.fault: Reason | None = None
        node.create_subscription(JointState, rig.joint_topic, self._on_message, 1)

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self._read_s > self._rig.limits.silence_s

    def latch(self, fault: Reason) -> None:
        self.fault = self.fault or fault

    def _on_message(self, message: JointState) -> None:
        """After a failed read, Interbotix's driver sends -pi for each joint, freshly stamped."""
        joints = messages.joints_of(self._rig.model, message)
        if not (joints and joints.is_plausible(self._rig.model)):
            return
        if self._in_newton_metres:  # ros2_control sends NaN for a joint that measures no effort.
            efforts = None if joints.efforts_ma is None else np.nan_to_num(joints.efforts_ma)
            joints = dataclasses.replace(joints, efforts_ma=None, efforts_nm=efforts)
        if self.commanded is not None:  # Some drivers report a continuous joint from -pi to pi.
            angles = self._rig.model.turned_toward(joints.angles, self.commanded)
            joints = dataclasses.replace(joints, angles=angles)
        after_silence = self.is_silent and self.commanded is not None
        if after_silence and np.abs(joints.angles - self.commanded).max() > _MOVED_RAD:
            self.latch(Reason(Cause.MOVED_UNSEEN))
        self.finger_m, self._read_s = joints.finger_m, time.monotonic()
        self._on_joints(joints, 0.0)
