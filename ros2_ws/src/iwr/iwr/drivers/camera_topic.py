"""A camera that another driver publishes."""

import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from iwr.bringup.discovery import discovery_hint
from iwr_core.common.errors import IwrError
from iwr_core.data.recording import camera_frames
from iwr_core.data.recording.camera_feed import Feed, OnFrame
from iwr_core.robot import wire
from iwr_core.robot.rig import Camera

_TYPES = {"sensor_msgs/msg/Image": Image, "sensor_msgs/msg/CompressedImage": CompressedImage}
_DEPTH = 3  # Room for a frame whose lost parts are being sent again, while the next ones come.


class TopicFeed(Feed):
    """Subscribes to an image topic with the same reliability as its publisher.

    Best effort loses about half of all raw 640 x 480 frames, as each is many packets. But a
    reliable subscriber hears nothing from a publisher that is best effort.
    """

    def __init__(self, node: Node, camera: Camera, silence_s: float, on_frame: OnFrame) -> None:
        super().__init__(camera, silence_s, on_frame, time.monotonic())
        self._node, self._topic = node, camera.topic or ""
        self._publishers: list[Any] = []
        self._subscription: Any = None
        self._format: tuple[Any, ReliabilityPolicy] | None = None

    def poll(self) -> None:
        """Subscribes again if the publisher's type or reliability changed, as on a restart."""
        self._publishers = self._node.get_publishers_info_by_topic(self._topic)
        if not (usable := [p for p in self._publishers if p.topic_type in _TYPES]):
            return
        reliable = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in usable)
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        kinds = [_TYPES[p.topic_type] for p in usable]
        kind = self._format[0] if self._format and self._format[0] in kinds else kinds[0]
        if (kind, policy) != self._format:
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
            qos = QoSProfile(depth=_DEPTH, reliability=policy)
            self._subscription = self._node.create_subscription(
                kind, self._topic, self._on_message, qos
            )
            self._format = kind, policy

    def _on_message(self, message: Image | CompressedImage) -> None:
        try:
            if isinstance(message, Image):
                shape = message.width, message.height, message.step, bool(message.is_bigendian)
                jpeg = camera_frames.from_raw(memoryview(message.data), message.encoding, *shape)
            else:
                jpeg = camera_frames.from_compressed(bytes(message.data), message.format)
        except IwrError as error:
            self.refuse(str(error), time.monotonic())
            return
        now_s = self._node.get_clock().now().nanoseconds * 1e-9
        self.offer(jpeg, now_s - wire.seconds(message.header.stamp), time.monotonic())

    def _why_silent(self) -> str:
        topic, kinds = self._topic, {p.topic_type for p in self._publishers}
        if not kinds:
            return f"nothing publishes {topic}. Start its driver. {discovery_hint().rstrip('.')}"
        if not kinds & _TYPES.keys():
            return f"{topic} carries {min(kinds)}. Name an Image or a CompressedImage topic"
        if self._is_lossy():
            return f"{super()._why_silent()}. {self._fix_for_slowness()}"
        return super()._why_silent()

    def _is_lossy(self) -> bool:
        return self._format == (Image, ReliabilityPolicy.BEST_EFFORT)

    def _fix_for_slowness(self) -> str:
        if self._is_lossy():
            return "Raw frames get lost as best effort: make the driver's topic reliable"
        return super()._fix_for_slowness()
