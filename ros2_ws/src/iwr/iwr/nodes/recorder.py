"""Records each episode as an MCAP file of the graph's own messages."""

import contextlib
import dataclasses
import functools
import struct
import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Joy, MultiDOFJointState
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr import messages
from iwr.node import IwrNode, run_node
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.files import locked
from iwr_core.data.recorder import Recording, Topic, discard_flag, kept_episodes, recover
from iwr_core.robot import wire

TOPICS = {
    wire.IMAGE: CompressedImage,
    wire.STATE: MultiDOFJointState,
    wire.TARGET: MultiDOFJointState,
    wire.TELEOP_CHUNK: MultiDOFJointTrajectory,
    wire.POLICY_CHUNK: MultiDOFJointTrajectory,
    "teleop/buttons": Joy,
    "arm/diagnostics": DiagnosticArray,
}


class RecorderNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        task, rig = self.settings.load_task(), self.settings.load_rig()
        self._about = {
            "task": task.name,
            "instruction": task.instruction,
            "simulated": self.settings.simulated,
            "rig": dataclasses.asdict(rig),
        }
        self._folder = self.settings.folder.demos(task.name)
        self._lock = contextlib.ExitStack()
        self._lock.enter_context(locked(self._folder))
        for path in recover(self._folder):
            self.warn(f"recovered {path} after a crash. To keep it, delete {discard_flag(path)}")
        self._recording: Recording | None = None
        for name, kind in TOPICS.items():
            type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
            topic = Topic(f"{wire.NAMESPACE}/{name}", type_name, messages.definition(kind))
            handler = functools.partial(self._on_message, topic)
            self.create_subscription(kind, name, handler, self._qos(name), raw=True)
        self._publish_status = self.status_publisher("recorder/status")
        self._report()
        self.serve("start", self._start)
        self.serve("keep", functools.partial(self._finish, None))
        self.serve("discard", functools.partial(self._finish, "discarded by the operator"))
        self.create_timer(0.5, self._watch_the_disk)

    def _qos(self, name: str) -> QoSProfile:
        """Anyone may publish teleop's topics, and only best effort matches every publisher."""
        lossy = name.startswith("teleop/") and not self.settings.fast
        reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        return QoSProfile(depth=1000, reliability=reliability)

    def _on_message(self, topic: Topic, data: bytes) -> None:
        if self._recording is not None:
            time_ns = time.time_ns()
            if self.settings.fast:  # Each of these messages starts with its stamp.
                seconds, nanoseconds = struct.unpack_from("<iI", data, 4)
                time_ns = max(0, seconds * 10**9 + nanoseconds)
            self._recording.add(topic, time_ns, data)

    def _report(self) -> None:
        kept = len(kept_episodes(self._folder))
        self._publish_status(recording=self._recording is not None, kept=kept)

    def _start(self) -> str:
        require(self._recording is None, "An episode is being recorded. Keep or discard it first.")
        self._recording = Recording(self._folder, self._about)
        self._report()
        return f"Recording {self._recording.path}"

    def _finish(self, discarded_because: str | None) -> str:
        recording, self._recording = self._recording, None
        if recording is None:
            raise IwrError("No episode is being recorded. Call recorder/start first.")
        try:
            path = recording.finish(discarded_because)
        finally:
            self._report()
        self.say(text := f"{'Discarded' if discarded_because else 'Kept'} {path}")
        return text

    def _watch_the_disk(self) -> None:
        if self._recording is not None and self._recording.error is not None:
            try:
                self._finish(None)
            except IwrError as error:
                self.warn(explain(error))

    def close(self) -> None:
        if self._recording is not None:
            self._finish("the graph stopped before it was kept")
        self._lock.close()


if __name__ == "__main__":
    run_node("recorder", RecorderNode)
