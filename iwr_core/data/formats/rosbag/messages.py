"""Opens a ROS 2 bag, and reads joints and frames from its messages.

Messages are decoded by the definitions here, and never by a bag's own: the library turns a
definition into Python code.
"""

import contextlib
import functools
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels, ros_images

JOINT_STATE = "sensor_msgs/msg/JointState"
IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
TRAJECTORY, ARRAY = "trajectory_msgs/msg/JointTrajectory", "std_msgs/msg/Float64MultiArray"
GROUP_COMMAND = "interbotix_xs_msgs/msg/JointGroupCommand"
SINGLE_COMMAND = "interbotix_xs_msgs/msg/JointSingleCommand"
COMMANDS = TRAJECTORY, ARRAY, GROUP_COMMAND, SINGLE_COMMAND


@functools.cache
def typestore() -> Any:
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("string name\nfloat32[] cmd", GROUP_COMMAND))
    store.register(get_types_from_msg("string name\nfloat32 cmd", SINGLE_COMMAND))
    return store


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (IwrError, PermissionError):
        raise
    except Exception as error:  # Damaged MCAP, SQLite or CDR can raise nearly anything.
        detail = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise IwrError(
            f"{path} is damaged or was not closed ({detail}); `ros2 bag reindex` or `mcap recover` "
            "may mend it"
        ) from None


class RosBag:
    """It stays open for as long as a frame may be read from it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path):
            self._reader = reader = Reader(path)
            reader.open()
            weakref.finalize(self, reader.close)
            self.types = {c.topic: c.msgtype for c in reader.connections if c.msgcount}
            custom = reader.storage.metadata.custom or {}
            self.instruction = str(custom.get("instruction") or custom.get("task") or "").strip()

    def messages(self, topics: Sequence[str], from_ns: int = 0) -> Iterator[tuple[str, int, Any]]:
        """Yields each message with its topic and the time of its arrival, in that order."""
        for topic in topics:
            require(topic in self.types, f"it has no messages on {topic}")
        wanted = [c for c in self._reader.connections if c.topic in topics]
        with _reading(self.path):
            for connection, time_ns, data in self._reader.messages(wanted, from_ns):
                message = typestore().deserialize_cdr(data, connection.msgtype)
                yield connection.topic, time_ns, message


def positions_in(message: Any) -> dict[str, float]:
    """A message's joint positions by name. Of a trajectory, they are those of its last point."""
    if message.__msgtype__ == JOINT_STATE:
        return dict(zip(message.name, message.position.tolist(), strict=False))
    if message.__msgtype__ == TRAJECTORY:
        last = message.points[-1].positions.tolist() if message.points else []
        return dict(zip(message.joint_names, last, strict=False))
    if message.__msgtype__ == SINGLE_COMMAND:
        return {message.name: float(message.cmd)}
    is_array = message.__msgtype__ == ARRAY
    name, values = ("data", message.data) if is_array else (message.name, message.cmd)
    return {f"{name}.{index}": value for index, value in enumerate(values.tolist())}


def frame_in(message: Any) -> pixels.Frame:
    if message.__msgtype__ == COMPRESSED_IMAGE:
        return ros_images.from_compressed(bytes(message.data), message.format)
    shape = message.width, message.height, message.step, bool(message.is_bigendian)
    return ros_images.from_raw(memoryview(message.data), message.encoding, *shape)


class Frames:
    """A `FrameReader` that keeps no frame. Steps in order are read once, and any other seeks."""

    def __init__(self, bag: RosBag, topic: str, arrivals_ns: np.ndarray, picks: np.ndarray) -> None:
        """`picks` has the number of each step's message, among those of the topic."""
        self._bag, self._topic, self._arrivals_ns, self._picks = bag, topic, arrivals_ns, picks
        self._messages: Iterator[tuple[str, int, Any]] = iter(())
        self._next = len(arrivals_ns)

    def __call__(self, step: int) -> pixels.Frame:
        wanted = int(self._picks[step])
        if wanted < self._next:
            from_ns = int(self._arrivals_ns[wanted])
            self._messages = self._bag.messages([self._topic], from_ns)
            self._next = int(np.searchsorted(self._arrivals_ns, from_ns))
        for _, time_ns, message in self._messages:
            self._next += 1
            if self._next > wanted:
                require(time_ns == self._arrivals_ns[wanted], "its messages are out of order")
                return frame_in(message)
        raise IwrError(f"{self._bag.path} has changed while it was being read")
