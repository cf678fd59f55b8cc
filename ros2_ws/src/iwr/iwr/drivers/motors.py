"""What the arm node drives: the simulator's motors, or real ones."""

import contextlib
import os
import socket
from typing import Literal, Protocol, get_args

from sensor_msgs.msg import JointState

from iwr.drivers.interbotix import InterbotixMotors
from iwr.drivers.joint_states import OnJoints
from iwr.drivers.ros2_control import Ros2ControlMotors
from iwr.ros import messages
from iwr.ros.node import STREAM, IwrNode
from iwr_core.common.errors import IwrError, require_known
from iwr_core.common.files import digest
from iwr_core.robot.health import Joints
from iwr_core.robot.reasons import Reason
from iwr_core.robot.rig import ROS2_CONTROL, Rig
from iwr_core.robot.wire import NAMESPACE, seconds

Holder = Literal["real", "simulator", "recover"]
_ANOTHER_GRAPH = "Another graph has an arm on this ROS domain"
_TAKEN: dict[Holder | None, str] = {
    "real": f"{_ANOTHER_GRAPH}, and it is the real one. End it first.",
    "simulator": f"{_ANOTHER_GRAPH}, a simulated one. End it, or add a namespace:=.",
    "recover": "`iwr recover` has the arm. Let it finish first.",
    None: f"{_ANOTHER_GRAPH}. End it, or add a namespace:=.",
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
MOTORS: dict[str, type[Motors]] = {"interbotix": InterbotixMotors, ROS2_CONTROL: Ros2ControlMotors}


def motors_for(rig: Rig) -> type[Motors]:
    require_known("kind of driver", rig.driver_kind, MOTORS)
    MOTORS[rig.driver_kind].check(rig)
    return MOTORS[rig.driver_kind]


def claim_the_motors(
    holder: Holder | None = None, namespace: str = NAMESPACE, real: Rig | None = None
) -> contextlib.ExitStack:
    """Locks a namespace of this machine's ROS domain for one process, until the lock is closed.

    Real and simulated arms serve the same names, so a second socket says which this is. A third
    locks the driver of a `real` rig, which graphs in two namespaces could otherwise share.
    """
    with contextlib.ExitStack() as claim:
        try:
            claim.enter_context(socket.socket(socket.AF_UNIX)).bind(_address(namespace))
        except OSError:
            raise IwrError(_TAKEN[holder_of_the_motors(namespace)]) from None
        names = [f"{_address(namespace)}-{holder}"] * bool(holder)
        for name in names + ([_address(real.joint_topic)] if real else []):
            try:
                claim.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)).bind(name)
            except OSError:
                raise IwrError(
                    "A graph in another namespace has this rig's driver. End it, or name its "
                    "namespace, or check the rig's driver key."
                ) from None
        return claim.pop_all()


def holder_of_the_motors(namespace: str = NAMESPACE) -> Holder | None:
    """Who has locked the motors. Asking takes no lock, so it cannot block a starting graph."""
    holders: tuple[Holder, ...] = get_args(Holder)
    return next((each for each in holders if _is_bound(f"{_address(namespace)}-{each}")), None)


def is_claimed(rig: Rig) -> bool:
    """Whether a process on this machine has the rig's driver, in whichever namespace."""
    return _is_bound(_address(rig.joint_topic))


def _is_bound(address: str) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return probe.connect_ex(address) == 0


def _address(name: str) -> str:
    """A socket's name is short, and a ROS name may be long."""
    own = "" if name == NAMESPACE else f"-{digest(name)}"
    return f"\0iwr-motors-{os.environ.get('ROS_DOMAIN_ID') or 0}{own}"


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
