"""Reads joints and frames from the messages of a ROS 2 bag.

Messages are decoded by the definitions here, and never by a bag's own: the library turns a
definition into Python code.
"""

import functools
from collections.abc import Iterator
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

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


def nanoseconds(time: Any) -> int:
    return int(time.sec * 10**9 + time.nanosec)


def waypoints(message: Any) -> Iterator[tuple[float, dict[str, float]]]:
    """Yields a message's positions, each with the delay after which they are the target."""
    if message.__msgtype__ != TRAJECTORY:
        yield 0.0, positions_in(message)
        return
    delay_s = 0.0
    for point in message.points:  # The arm heads for a point once the one before it is due.
        yield delay_s, dict(zip(message.joint_names, point.positions.tolist(), strict=False))
        delay_s = nanoseconds(point.time_from_start) / 1e9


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
