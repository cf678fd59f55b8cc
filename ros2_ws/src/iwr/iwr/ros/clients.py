"""The arm and the simulator, as the other nodes see them."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CompressedImage, MultiDOFJointState, TimeReference
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr import messages
from iwr.node import STATUS, STREAM, IwrNode
from iwr_core.common.errors import IwrError
from iwr_core.robot import wire
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.observation import MAIN, Observation

# Reliable, as our camera topics are: best effort loses many frames that need several packets.
NEWEST_FRAME = QoSProfile(depth=1)
_MAX_SKEW_S = 0.25


class ArmStatus:
    """The arm's newest diagnostics."""

    def __init__(self, node: IwrNode) -> None:
        self._node = node
        self._values = {"mode": "waiting", "reason": "", "limit_hits": "0", "interruptions": "0"}
        node.create_subscription(DiagnosticArray, wire.DIAGNOSTICS, self._on_message, STATUS)

    def _on_message(self, message: DiagnosticArray) -> None:
        if self._node.is_ours(message):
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
    def holds(self) -> int:
        return int(self._values.get("holds", 0))

    @property
    def interruptions(self) -> int:
        return int(self._values["interruptions"])

    @property
    def interrupted_by(self) -> str:
        return self._values.get("interrupted_by", "")

    @property
    def faults(self) -> int:
        return int(self._values.get("faults", 0))

    @property
    def fault(self) -> str:
        return self._values.get("fault", "")

    @property
    def load(self) -> float | None:
        """The highest motor current, as a share of its limit, where that is measured."""
        return float(self._values["load"]) if self._values.get("load") else None

    def wait_until_ready(self) -> None:
        self._node.wait_for("the arm", lambda: self.mode not in ("waiting", "homing"))

    def home(self, service: str = "arm/home") -> None:
        """For scripts: returns once the arm rests where the service sends it."""
        self.wait_until_ready()
        # A busy machine can stall the loop, which holds the arm. Only a simulated one tries again.
        for _ in range(3 if self._node.settings.simulated else 1):
            self._go(service)
            if not self.reason:
                return
        raise IwrError(f"The arm did not get there, and holds: {self.reason}. Try again.")

    def _go(self, service: str) -> None:
        before = self.interruptions
        self._node.call(service)
        self._node.wait_for(
            "the arm to arrive", lambda: self.interruptions > before and self.mode != "homing"
        )


class Observer:
    """Joins each message of a topic to the arm's state and the other cameras' frames nearest it."""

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
        """Robot time, as last heard."""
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
        measured, wished = (wire.pose_of(m.joint_names, m.transforms) for m in (state, target))
        self._handler(
            Observation(_time_s(target), target.header.frame_id, measured, wished, frames), message
        )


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
        return bool(self.listeners and self._beats.get_subscription_count())

    @property
    def listeners(self) -> int:
        return int(self._chunks.get_subscription_count())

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


def set_parameter(node: IwrNode, peer: str, name: str, value: str) -> None:
    """For scripts."""
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    node.request(SetParameters, f"{peer}/set_parameters", request)


def reset_simulator(node: IwrNode, scene: str) -> None:
    """For scripts: lays out the named scene."""
    set_parameter(node, "sim", "scene", scene)
    node.call("sim/reset")
