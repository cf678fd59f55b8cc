"""The camera node publishes each of the rig's cameras as JPEG. It survives a pulled cable."""

import json
import math
import time
from typing import Any

from sensor_msgs.msg import CompressedImage

from iwr.drivers.camera_topic import TopicFeed
from iwr.ros import messages
from iwr.ros.node import STREAM, IwrNode, run_node
from iwr_core.data.recording.camera_feed import Feed, WebcamFeed
from iwr_core.robot import wire
from iwr_core.robot.rig import Camera

_CHECK_S = 0.05
_REPEAT_S = {"faults": 5.0, "warnings": 300.0}  # The least time between a camera's warnings.


class CameraNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("camera")
        rig = self.settings.load_rig()
        self._feeds = {c.name: self._open(c, rig.limits.silence_s) for c in rig.cameras}
        self._publish_status = self.status_publisher("camera/status")
        self._status: dict[str, dict[str, Any]] = {}
        self._warned_s: dict[tuple[str, str], float] = {}
        self.create_timer(_CHECK_S, self._check)
        self.serve("lock", lambda: json.dumps({name: f.lock() for name, f in self._feeds.items()}))

    def _open(self, camera: Camera, silence_s: float) -> Feed:
        publisher = self.create_publisher(CompressedImage, wire.image_topic(camera.name), STREAM)

        def publish(jpeg: bytes, age_s: float) -> None:
            taken_s = self.get_clock().now().nanoseconds * 1e-9 - age_s
            publisher.publish(messages.image_message(jpeg, taken_s, self.settings.frame_id))

        if camera.topic:
            return TopicFeed(self, camera, silence_s, publish)
        return WebcamFeed(camera, silence_s, publish)

    def _check(self) -> None:
        feeds, now_s = self._feeds.items(), time.monotonic()
        for _, feed in feeds:
            feed.poll()
        status: dict[str, dict[str, Any]] = {
            "faults": {name: feed.fault(now_s) for name, feed in feeds},
            "warnings": {name: feed.wrong_size or feed.wrong_rate for name, feed in feeds},
            "delivered": {name: f.delivered and f.delivered._asdict() for name, f in feeds},
        }
        if status == self._status:
            return
        for kind, repeat_s in _REPEAT_S.items():
            for name, text in status[kind].items():
                is_new = text and text != self._status.get(kind, {}).get(name)
                if is_new and now_s - self._warned_s.get((kind, name), -math.inf) > repeat_s:
                    self._warned_s[kind, name] = now_s
                    self.warn(f"the camera {name}: {text}.")
        self._status = status
        self._publish_status(**status)

    def close(self) -> None:
        for feed in self._feeds.values():
            feed.close()


def main() -> None:
    run_node("camera", CameraNode)


if __name__ == "__main__":
    main()
