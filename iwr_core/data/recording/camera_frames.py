"""Converts ROS image messages into the JPEG that the graph's camera topics carry."""

import io

import numpy as np
from PIL import Image

from iwr_core.common.errors import require
from iwr_core.data import pixels, ros_images


def from_raw(
    data: bytes | memoryview,
    encoding: str,
    width: int,
    height: int,
    step: int,
    is_bigendian: bool = False,
) -> bytes:
    """Converts a sensor_msgs/Image. `step` is the bytes in a row, which may be padded."""
    return pixels.encode(ros_images.from_raw(data, encoding, width, height, step, is_bigendian))


def from_compressed(data: bytes, format: str = "") -> bytes:
    """Converts a sensor_msgs/CompressedImage. A complete JPEG is returned unchanged."""
    require(
        not ros_images.has_lost_its_colour(format),
        f"as {format!r}, it is a grey copy of a colour camera. Name the topic without /compressed",
    )
    frame = ros_images.from_compressed(data, format)
    if isinstance(frame, np.ndarray):
        return pixels.encode(frame)
    pixels.to_model(frame, 32)  # This is the cheapest way to find that the data is truncated.
    is_jpeg = Image.open(io.BytesIO(frame)).format == "JPEG"
    return frame if is_jpeg else pixels.encode(pixels.decode(frame))


def size_of(jpeg: bytes) -> tuple[int, int]:
    """A JPEG's width and height in pixels."""
    return Image.open(io.BytesIO(jpeg)).size
