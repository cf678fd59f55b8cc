"""Subscribes to the graph's topics, and writes their messages unchanged into a recording."""

import functools
import math
import struct
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CompressedImage, Joy, MultiDOFJointState
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr.ros.node import IwrNode
from iwr_core.data.recording.recorder import Recording, Topic
from iwr_core.robot import wire
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import Rig

TOPICS = {
    wire.STATE: MultiDOFJointState,
    wire.TARGET: MultiDOFJointState,
    wire.TELEOP_CHUNK: MultiDOFJointTrajectory,
    wire.POLICY_CHUNK: MultiDOFJointTrajectory,
    wire.DIAGNOSTICS: DiagnosticArray,
    "teleop/buttons": Joy,
}
_CAMERA_SILENCE_S = 1.0


class BagWriter:
    """Writes every message to `recording`, whenever that is set."""

    def __init__(self, node: IwrNode, rig: Rig) -> None:
        self.recording: Recording | None = None
        self._first_grip: tuple[Recording | None, float] = None, math.inf
        self._node, self._fast = node, node.settings.fast
        self._cameras = [wire.image_topic(camera.name) for camera in rig.cameras]
        self._newest: dict[str, tuple[float, bytes]] = {}  # By topic: arrival time, message.
        for name, kind in (dict.fromkeys(self._cameras, CompressedImage) | TOPICS).items():
            self._subscribe(name, kind)

    def frame(self) -> bytes | None:
        """The main camera's newest JPEG, or None unless every camera is sending."""
        oldest_s = 0.0 if self._fast else time.monotonic() - _CAMERA_SILENCE_S
        if not all(heard and heard[0] > oldest_s for heard in map(self._newest.get, self._cameras)):
            return None
        data = self._newest[wire.image_topic(MAIN)][1]
        return bytes(deserialize_message(data, CompressedImage).data)

    def has_heard(self, time_s: float) -> bool:
        """Whether the messages of the cameras and the arm have arrived up to this robot time."""
        newest = [self._newest.get(name) for name in (*self._cameras, wire.STATE, wire.TARGET)]
        return all(heard and _stamp_ns(heard[1]) * 1e-9 >= time_s for heard in newest)

    @property
    def first_grip_s(self) -> float:
        """The robot time of this recording's first teleop chunk, or infinity before that."""
        recording, time_s = self._first_grip
        return time_s if recording and recording is self.recording else math.inf

    def _subscribe(self, name: str, kind: Any) -> None:
        topic = Topic.of(name, f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}")
        # Anyone may publish teleop's topics, and only best effort matches every publisher.
        lossy = name.startswith("teleop/") and not self._fast
        reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=1000, reliability=reliability)
        on_message = functools.partial(self._on_message, name, topic)
        self._node.create_subscription(kind, name, on_message, qos, raw=True)

    def _on_message(self, name: str, topic: Topic, data: bytes) -> None:
        if (recording := self.recording) is not None:
            recording.add(topic, _stamp_ns(data) if self._fast else time.time_ns(), data)
            if name == wire.TELEOP_CHUNK and self._first_grip[0] is not recording:
                self._first_grip = recording, _stamp_ns(data) * 1e-9
        self._newest[name] = time.monotonic(), data


def _stamp_ns(data: bytes) -> int:
    """Reads the timestamp with which each of these serialised messages starts."""
    seconds, nanoseconds = struct.unpack_from("<iI", data, 4)
    return max(0, int(seconds * 10**9 + nanoseconds))
