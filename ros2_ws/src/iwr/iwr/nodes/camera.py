"""The rig's cameras, whoever drives them, as JPEG on the graph. It outlives a pulled cable."""

import array
import json
import threading
import time
from concurrent.futures import Future, TimeoutError

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from iwr import messages
from iwr.node import STREAM, IwrNode, run_node
from iwr_core.common.errors import IwrError, require
from iwr_core.data import camera_frames
from iwr_core.data.webcam import Webcam
from iwr_core.robot import wire
from iwr_core.robot.rig import Camera

_NEWEST_FROM_ANYONE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_TYPES = {"sensor_msgs/msg/Image": Image, "sensor_msgs/msg/CompressedImage": CompressedImage}
_SILENCE_S, _RETRY_S, _GRACE_S = 1.0, 1.0, 4.0
_TRUSTED_AGE_S = 0.15


class Feed:
    """One camera. A frame that is frozen or cannot be read is not passed on, so the arm holds."""

    def __init__(self, node: IwrNode, camera: Camera) -> None:
        self._node, self._camera = node, camera
        self._publisher = node.create_publisher(
            CompressedImage, wire.image_topic(camera.name), STREAM
        )
        self._watch = camera_frames.FreezeWatch()
        self._fault: str | None = None
        self._heard_s = time.monotonic() + _GRACE_S
        self._subscribed = False
        self._lock_wanted: Future[dict[str, float]] | None = None
        self._reader = threading.Thread(target=self._read_device, daemon=True)
        if camera.topic is None:
            self._reader.start()

    def check(self) -> str | None:
        """What is wrong with it, if anything."""
        topic, now_s = self._camera.topic, time.monotonic()
        if topic and not self._subscribed:  # Its type is known only once it has a publisher.
            for publisher in self._node.get_publishers_info_by_topic(topic)[:1]:
                if kind := _TYPES.get(publisher.topic_type):
                    self._node.create_subscription(
                        kind, topic, self._on_message, _NEWEST_FROM_ANYONE
                    )
                    self._subscribed = True
        if now_s - self._heard_s > _SILENCE_S:
            return (
                f"nothing comes from {topic or self._camera.device}. Check its driver and its cable"
            )
        return self._fault

    def _on_message(self, message: Image | CompressedImage) -> None:
        try:
            if isinstance(message, Image):
                shape = message.width, message.height, message.step
                jpeg = camera_frames.from_raw(memoryview(message.data), message.encoding, *shape)
            else:
                jpeg = camera_frames.from_compressed(bytes(message.data))
        except IwrError as error:
            self._fail(error)
            return
        self._pass_on(jpeg, wire.seconds(message.header.stamp))

    def _read_device(self) -> None:
        while not self._node.ending.is_set():
            try:
                webcam = Webcam(self._camera)
                try:
                    while not self._node.ending.is_set():
                        self._pass_on(webcam.read(), 0.0)
                        if (wanted := self._lock_wanted) and not wanted.done():
                            wanted.set_result(webcam.lock())
                finally:
                    webcam.close()
            except IwrError as error:
                self._fail(error)
                self._node.ending.wait(_RETRY_S)

    def _fail(self, error: IwrError) -> None:
        self._fault, self._heard_s = str(error), time.monotonic() + _RETRY_S

    def _pass_on(self, jpeg: bytes, stamp_s: float) -> None:
        self._heard_s = time.monotonic()
        if self._watch.is_frozen(jpeg, self._heard_s):
            self._fault = "its picture is frozen. Unplug it and plug it in again"
            return
        # A driver's stamp is nearer the truth than ours, unless its clock is not the arm's.
        now_s = self._node.get_clock().now().nanoseconds * 1e-9
        image = CompressedImage(format="jpeg", data=array.array("B", jpeg))
        image.header.stamp = messages.stamp(
            stamp_s if 0 <= now_s - stamp_s <= _TRUSTED_AGE_S else now_s
        )
        image.header.frame_id, self._fault = self._node.settings.frame_id, None
        self._publisher.publish(image)

    def lock(self) -> dict[str, float]:
        require(
            self._camera.topic is None, "That camera has its own driver. Lock its controls there."
        )
        self._lock_wanted = Future()
        try:
            return self._lock_wanted.result(timeout=2)
        except TimeoutError:
            raise IwrError(f"The camera {self._camera.name} is not sending. Check it.") from None

    def close(self) -> None:
        if self._reader.is_alive():
            self._reader.join(timeout=2)


class CameraNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("camera")
        self._feeds = {
            camera.name: Feed(self, camera) for camera in self.settings.load_rig().cameras
        }
        self._publish_status = self.status_publisher("camera/status")
        self._faults: dict[str, str | None] = {}
        self.create_timer(0.25, self._check)
        self.serve("lock", lambda: json.dumps({name: f.lock() for name, f in self._feeds.items()}))

    def _check(self) -> None:
        faults = {name: feed.check() for name, feed in self._feeds.items()}
        for name, fault in faults.items():
            if fault and fault != self._faults.get(name):
                self.warn(f"the camera {name}: {fault}.")
        if faults != self._faults:
            self._faults = faults
            self._publish_status(faults=faults)

    def close(self) -> None:
        for feed in self._feeds.values():
            feed.close()


if __name__ == "__main__":
    run_node("camera", CameraNode)
