"""The arm and the simulator, as the other nodes see them."""

from collections import deque
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, MultiDOFJointState, TimeReference
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr import messages
from iwr.node import STATUS, STREAM, IwrNode
from iwr_core.common.errors import require
from iwr_core.robot import wire
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.observation import Observation

_MAX_SKEW_S = 0.25


class ArmStatus:
    """The arm's newest diagnostics."""

    def __init__(self, node: IwrNode) -> None:
        self._node = node
        self._values = {"mode": "waiting", "reason": "", "limit_hits": "0", "interruptions": "0"}
        node.create_subscription(DiagnosticArray, "arm/diagnostics", self._on_message, STATUS)

    def _on_message(self, message: DiagnosticArray) -> None:
        self._values = {pair.key: pair.value for pair in message.status[0].values}

    @property
    def mode(self) -> str:
        return self._values["mode"]

    @property
    def reason(self) -> str:
        return self._values["reason"]

    @property
    def limit_hits(self) -> int:
        return int(self._values["limit_hits"])

    @property
    def interruptions(self) -> int:
        return int(self._values["interruptions"])

    def wait_until_ready(self) -> None:
        self._node.wait_for("the arm", lambda: self.mode not in ("waiting", "homing"))

    def home(self) -> None:
        """For scripts: returns once the arm rests at its start pose."""
        self.wait_until_ready()
        before = self.interruptions
        self._node.call("arm/home")
        self._node.wait_for(
            "the start pose", lambda: self.interruptions > before and self.mode != "homing"
        )
        require(not self.reason, f"The arm did not reach its start pose: {self.reason}.")


class Observer:
    """Joins each message of a stamped topic to the arm's state and target nearest to it in time."""

    def __init__(
        self, node: IwrNode, kind: Any, topic: str, handler: Callable[[Observation, Any], None]
    ) -> None:
        self._node, self._handler = node, handler
        self._states: deque[MultiDOFJointState] = deque(maxlen=200)
        self._targets: deque[MultiDOFJointState] = deque(maxlen=200)
        self._waiting: deque[Any] = deque(maxlen=1)  # Only the newest frame is of use.
        self._warned = False
        for name, queue in ((wire.STATE, self._states), (wire.TARGET, self._targets)):
            node.create_subscription(MultiDOFJointState, name, self._into(queue), 10)
        # Best effort matches any camera driver. The fast clock must lose no frame.
        policy = ReliabilityPolicy.RELIABLE if node.settings.fast else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=1, reliability=policy)
        node.create_subscription(kind, topic, self._into(self._waiting), qos)

    @property
    def now_s(self) -> float:
        """Robot time, as last heard."""
        return _time_s(self._targets[-1])

    def _into(self, queue: deque[Any]) -> Callable[[Any], None]:
        def receive(message: Any) -> None:
            queue.append(message)
            self._deliver()

        return receive

    def _deliver(self) -> None:
        while self._waiting and self._states and self._targets:
            time_s = _time_s(self._waiting[0])
            ahead_s = time_s - min(_time_s(self._states[-1]), self.now_s)
            if ahead_s > 1e-6 and (ahead_s < _MAX_SKEW_S or self._node.settings.fast):
                return  # The arm's messages for that moment are still to come.
            message = self._waiting.popleft()
            state, target = (_nearest(queue, time_s) for queue in (self._states, self._targets))
            stale = abs(ahead_s) > _MAX_SKEW_S and not self._node.settings.fast
            if stale and not self._warned:
                self._node.warn(
                    f"a frame's stamp is {ahead_s:+.2f} s from the arm's clock; not used."
                )
            self._warned = stale
            if not stale:
                poses = (wire.pose_of(m.joint_names, m.transforms) for m in (state, target))
                measured, wished = poses
                jpeg = bytes(message.data) if isinstance(message, CompressedImage) else b""
                seen = Observation(_time_s(target), target.header.frame_id, measured, wished, jpeg)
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
    """A source's chunks, and its heartbeat.

    A heartbeat carries the stamp of the newest chunk, and the robot time of the next heartbeat.
    The fast clock waits for both. A time of zero says that no more will come.
    """

    def __init__(self, node: IwrNode) -> None:
        source = node.get_name()
        self._chunks = node.create_publisher(MultiDOFJointTrajectory, f"{source}/chunk", STREAM)
        self._beats = node.create_publisher(TimeReference, f"{source}/heartbeat", STREAM)
        self._newest_s = 0.0

    @property
    def heard(self) -> bool:
        return bool(self._chunks.get_subscription_count() and self._beats.get_subscription_count())

    def send(self, chunk: Chunk) -> None:
        self._chunks.publish(messages.chunk_message(chunk))
        self._newest_s = chunk.stamp_s

    def beat(self, next_s: float) -> None:
        beat = TimeReference(time_ref=messages.stamp(next_s))
        beat.header.stamp = messages.stamp(self._newest_s)
        self._beats.publish(beat)

    def sign_off(self, seen: Observation) -> None:
        self.send(Chunk(seen.time_s, seen.frame_id))
        self.beat(0.0)


def reset_simulator(node: IwrNode, scene: str) -> None:
    """For scripts: lays out the named scene."""
    parameter = Parameter("scene", value=scene).to_parameter_msg()
    node.request(SetParameters, "sim/set_parameters", SetParameters.Request(parameters=[parameter]))
    node.call("sim/reset")
