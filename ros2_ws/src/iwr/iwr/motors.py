"""What the arm node drives: the simulator's motors, or real ones."""

import os
import socket
from collections.abc import Callable
from typing import Protocol

from sensor_msgs.msg import JointState

from iwr import messages
from iwr.node import STREAM, IwrNode
from iwr_core.common.errors import IwrError
from iwr_core.robot.health import Joints
from iwr_core.robot.wire import seconds


class Motors(Protocol):
    @property
    def fault(self) -> str | None:
        """Why the arm must stay stopped, if it must."""

    def send(self, command: Joints, time_s: float) -> None: ...

    def close(self) -> None: ...


def claim_the_motors() -> socket.socket:
    """One process to a ROS domain, on this machine. The claim lasts while the socket is open."""
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0iwr-motors-{os.environ.get('ROS_DOMAIN_ID') or 0}")
    except OSError:
        claim.close()
        raise IwrError(
            "Another graph has an arm on this ROS domain. End it, or set another ROS_DOMAIN_ID."
        ) from None
    return claim


class SimMotors:
    fault = None

    def __init__(self, node: IwrNode, on_joints: Callable[[Joints, float], None]) -> None:
        self._node, self._on_joints = node, on_joints
        self._commands = node.create_publisher(JointState, "sim/joint_commands", STREAM)
        node.create_subscription(JointState, "sim/joint_states", self._on_message, STREAM)

    def _on_message(self, message: JointState) -> None:
        if self._node.is_ours(message) and (joints := messages.joints_of(message)):
            self._on_joints(joints, seconds(message.header.stamp))

    def send(self, command: Joints, time_s: float) -> None:
        self._commands.publish(
            messages.joints_message(command, time_s, self._node.settings.frame_id)
        )

    def close(self) -> None:
        """Its servos keep their last command."""
