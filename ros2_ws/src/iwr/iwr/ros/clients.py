"""Clients through which the other nodes observe and command the arm and the simulator."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CompressedImage, MultiDOFJointState, TimeReference
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr.ros import messages
from iwr.ros.node import STATUS, STREAM, IwrNode
from iwr_core.common.errors import IwrError
from iwr_core.robot import wire
from iwr_core.robot.arm import Status
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.observation import MAIN, Observation
from iwr_core.robot.reasons import Cause, Reason

# It is reliable, like our camera topics. Best effort loses many frames that span several packets.
NEWEST_FRAME = QoSProfile(depth=1)
_MAX_SKEW_S = 0.25


class ArmClient:
    """The arm node's latest status, and the services that move the arm to a fixed pose."""

    def __init__(self, node: IwrNode) -> None:
        self._node, self.status = node, Status()
        self.load: float | None = None  # The highest motor current as a share of its limit.
        node.create_subscription(DiagnosticArray, wire.DIAGNOSTICS, self._on_message, STATUS)

    def _on_message(self, message: DiagnosticArray) -> None:
        if self._node.is_ours(message):
            self.status, self.load = messages.status_of(message)

    @property
    def is_free(self) -> bool:
        """Whether the arm is at rest and ready for a rollout, a trial or a move to a fixed pose."""
        return self.status.mode == "holding"

    @property
    def is_drivable(self) -> bool:
        """Whether the arm would follow a person's hand, which may take over from a policy."""
        return self.status.mode not in ("waiting", "stopped", "homing")

    @property
    def is_stopped_on_request(self) -> bool:
        return self.status.mode == "stopped" and self.status.reason == Reason(Cause.STOP_REQUESTED)

    def wait_until_ready(self) -> None:
        self._node.wait_for("the arm", lambda: self.status.mode not in ("waiting", "homing"))

    def home(self, service: str = "arm/home") -> None:
        """Blocks until the arm rests at the pose to which the service sends it."""
        self.wait_until_ready()
        # A busy machine can stall the loop, which holds the arm. Only a simulated arm tries again.
        for _ in range(3 if self._node.settings.simulated else 1):
            self._move(service)
            if not (reason := self.status.reason):
                return
        raise IwrError(f"The arm did not get there, and holds: {reason}. Try again.")

    def _move(self, service: str) -> None:
        before = self.status.interruptions
        self._node.call(service)
        self._node.wait_for(
            "the arm to arrive",
            lambda: self.status.interruptions > before and self.status.mode != "homing",
        )


class Observer:
    """Pairs each message of a topic with the arm's state and the frames nearest to it in time."""

    def __init__(
        self,
        node: IwrNode,
        kind: Any,
        topic: str,
        handler: Callable[[Observation, Any], None],
        cameras: Sequence[str] = (),
    ) -> None:
        self._node, self._handler = node, handler
        self._states: deque[MultiDOFJointState] = deque(maxlen=200)
        self._targets: deque[MultiDOFJointState] = deque(maxlen=200)
        self._waiting: deque[Any] = deque(maxlen=1)  # Only the newest frame is of use.
        for name, queue in ((wire.STATE, self._states), (wire.TARGET, self._targets)):
            node.create_subscription(MultiDOFJointState, name, self._into(queue), 10)
        node.create_subscription(kind, topic, self._into(self._waiting), NEWEST_FRAME)
        self._cameras: dict[str, deque[Any]] = {name: deque(maxlen=4) for name in cameras}
        for name, queue in self._cameras.items():
            node.create_subscription(
                CompressedImage, wire.image_topic(name), self._into(queue), NEWEST_FRAME
            )

    @property
    def now_s(self) -> float:
        """The robot time in the arm's latest message."""
        return _time_s(self._targets[-1])

    def _into(self, queue: deque[Any]) -> Callable[[Any], None]:
        def receive(message: Any) -> None:
            if self._node.is_ours(message):
                queue.append(message)
                self._deliver()

        return receive

    def _deliver(self) -> None:
        fast, arm = self._node.settings.fast, (self._states, self._targets)
        if not all((self._waiting, *arm, *self._cameras.values())):
            return
        time_s = _time_s(self._waiting[0])
        awaited = (*arm, *self._cameras.values()) if fast else arm
        ahead_s = time_s - min(_time_s(queue[-1]) for queue in awaited)
        if ahead_s > 1e-6 and (fast or ahead_s < _MAX_SKEW_S):
            return  # The other messages of that moment are still to come.
        message = self._waiting.popleft()
        state, target = (_nearest(queue, time_s) for queue in arm)
        images = {name: _nearest(queue, time_s) for name, queue in self._cameras.items()}
        skews_s = [ahead_s, *(time_s - _time_s(image) for image in images.values())]
        if not fast and max(map(abs, skews_s)) > _MAX_SKEW_S:
            return
        images |= {MAIN: message} if isinstance(message, CompressedImage) else {}
        frames = {name: bytes(image.data) for name, image in images.items()}
        measured, commanded = (wire.pose_of(m.joint_names, m.transforms) for m in (state, target))
        seen = Observation(_time_s(target), target.header.frame_id, measured, commanded, frames)
        self._handler(seen, message)


def _time_s(message: Any) -> float:
    return wire.seconds(message.header.stamp)


def _nearest(queue: deque[Any], time_s: float) -> Any:
    best = queue[-1]
    for message in reversed(queue):
        if abs(_time_s(message) - time_s) > abs(_time_s(best) - time_s):
            break
        best = message
    return best


class ChunkSender:
    """Publishes the chunks and the heartbeat of a node that commands the arm.

    A heartbeat carries the stamp of the newest chunk, and the robot time of the next heartbeat.
    The fast clock waits for both. A time of zero says that no more will come.
    """

    def __init__(self, node: IwrNode) -> None:
        source = node.get_name()
        self._chunks = node.create_publisher(MultiDOFJointTrajectory, f"{source}/chunk", STREAM)
        self._beats = node.create_publisher(TimeReference, f"{source}/heartbeat", STREAM)
        self._newest_s = 0.0

    @property
    def is_connected(self) -> bool:
        return bool(self.subscribers and self._beats.get_subscription_count())

    @property
    def subscribers(self) -> int:
        return int(self._chunks.get_subscription_count())

    def send(self, chunk: Chunk) -> None:
        self._chunks.publish(messages.chunk_message(chunk))
        self._newest_s = chunk.stamp_s

    def heartbeat(self, next_s: float) -> None:
        beat = TimeReference(time_ref=messages.stamp(next_s))
        beat.header.stamp = messages.stamp(self._newest_s)
        self._beats.publish(beat)

    def release(self, seen: Observation) -> None:
        """Cancels the remaining motion, and says that no more heartbeats will come."""
        self.send(Chunk(seen.time_s, seen.frame_id))
        self.heartbeat(0.0)


def set_parameter(node: IwrNode, server: str, name: str, value: str) -> None:
    """Sets another node's parameter, and blocks until it answers."""
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    node.request(SetParameters, f"{server}/set_parameters", request)


def reset_simulator(node: IwrNode, scene: str) -> None:
    """Has the simulator lay out the named scene, and blocks until it answers."""
    set_parameter(node, "sim", "scene", scene)
    node.call("sim/reset")
