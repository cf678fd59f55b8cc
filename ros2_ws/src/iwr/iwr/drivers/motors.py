"""What the arm node drives: the simulator's motors, or real ones."""

import contextlib
import os
import socket
from collections.abc import Callable
from typing import Literal, Protocol, get_args

from sensor_msgs.msg import JointState

from iwr.drivers.interbotix import InterbotixMotors
from iwr.ros import messages
from iwr.ros.node import STREAM, IwrNode
from iwr_core.common.errors import IwrError, require_known
from iwr_core.robot.health import Joints
from iwr_core.robot.reasons import Reason
from iwr_core.robot.rig import Rig
from iwr_core.robot.wire import seconds

OnJoints = Callable[[Joints, float], None]  # Takes each reading, and its time on the fast clock.
Holder = Literal["real", "simulator", "recover"]
_ANOTHER_GRAPH = "Another graph has an arm on this ROS domain"
_TAKEN: dict[Holder | None, str] = {
    "real": f"{_ANOTHER_GRAPH}, and it is the real one. End it first.",
    "simulator": f"{_ANOTHER_GRAPH}, a simulated one. End it, or give it another ROS_DOMAIN_ID.",
    "recover": "`iwr recover` has the arm. Let it finish first.",
    None: f"{_ANOTHER_GRAPH}. End it, or set another ROS_DOMAIN_ID.",
}


class Motors(Protocol):
    """The link to an arm's driver. It passes each joint state to `on_joints`."""

    def __init__(self, node: IwrNode, rig: Rig, on_joints: OnJoints) -> None: ...

    @staticmethod
    def check(rig: Rig) -> None:
        """Raises IwrError if this machine cannot drive the rig. It connects to nothing."""

    @property
    def fault(self) -> Reason | None:
        """Why the arm must stay stopped, if it must."""

    def send(self, command: Joints, time_s: float) -> None: ...

    def close(self) -> None: ...


# By the KIND in a rig's `driver`. SimMotors is left out, so that no rig can pass it off as real.
MOTORS: dict[str, type[Motors]] = {"interbotix": InterbotixMotors}


def motors_for(rig: Rig) -> type[Motors]:
    require_known("kind of driver", rig.driver_kind, MOTORS)
    MOTORS[rig.driver_kind].check(rig)
    return MOTORS[rig.driver_kind]


def claim_the_motors(holder: Holder | None = None) -> contextlib.ExitStack:
    """Locks the motors of this machine's ROS domain for one process, until the lock is closed.

    Real and simulated arms serve the same names, so a second socket says which this is.
    """
    with contextlib.ExitStack() as claim:
        try:
            claim.enter_context(socket.socket(socket.AF_UNIX)).bind(_address())
        except OSError:
            raise IwrError(_TAKEN[holder_of_the_motors()]) from None
        if holder:
            label = claim.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            label.bind(f"{_address()}-{holder}")
        return claim.pop_all()


def holder_of_the_motors() -> Holder | None:
    """Who has locked the motors. Asking takes no lock, so it cannot block a starting graph."""
    holder: Holder
    for holder in get_args(Holder):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            if probe.connect_ex(f"{_address()}-{holder}") == 0:
                return holder
    return None


def _address() -> str:
    return f"\0iwr-motors-{os.environ.get('ROS_DOMAIN_ID') or 0}"


class SimMotors:
    fault = None

    def __init__(self, node: IwrNode, rig: Rig, on_joints: OnJoints) -> None:
        self._node, self._model, self._on_joints = node, rig.model, on_joints
        self._commands = node.create_publisher(JointState, "sim/joint_commands", STREAM)
        node.create_subscription(JointState, "sim/joint_states", self._on_message, STREAM)

    def _on_message(self, message: JointState) -> None:
        if self._node.is_ours(message) and (joints := messages.joints_of(self._model, message)):
            self._on_joints(joints, seconds(message.header.stamp))

    def send(self, command: Joints, time_s: float) -> None:
        frame_id = self._node.settings.frame_id
        self._commands.publish(messages.joints_message(self._model, command, time_s, frame_id))

    def close(self) -> None:
        """The simulated servos keep their last command."""
