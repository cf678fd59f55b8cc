"""Converts ROS image messages into the JPEG that the graph's camera topics carry."""

import io

import cv2
import numpy as np
from PIL import Image

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels

_DEPTH = "it gives depth, not colour. Name the camera's colour topic"

# ROS's encodings: bytes for each pixel, and the conversion to RGB. ROS names a Bayer pattern by its
# first row, and OpenCV by its second.
_ENCODINGS = {
    "rgb8": (3, None),
    "bgr8": (3, cv2.COLOR_BGR2RGB),
    "rgba8": (4, cv2.COLOR_RGBA2RGB),
    "bgra8": (4, cv2.COLOR_BGRA2RGB),
    "mono8": (1, cv2.COLOR_GRAY2RGB),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2RGB),
}


def from_raw(data: bytes | memoryview, encoding: str, width: int, height: int, step: int) -> bytes:
    """Converts a sensor_msgs/Image. `step` is the bytes in a row, which may be padded."""
    require(encoding.lower() not in ("16uc1", "32fc1"), f"as {encoding!r}, {_DEPTH}")
    if encoding.lower() not in _ENCODINGS:
        raise IwrError(f"its encoding is {encoding!r}. Set the driver to rgb8, bgr8 or yuyv")
    size, conversion = _ENCODINGS[encoding.lower()]
    flat = np.frombuffer(data, np.uint8)
    require(
        0 < width * size <= step
        and 0 < step * height == len(flat)
        and (size != 2 or width % 2 == 0),
        f"its {len(flat)} bytes do not make {width} x {height} {encoding} pixels",
    )
    image = flat.reshape(height, step)[:, : width * size].reshape(height, width, size)
    return pixels.encode(image if conversion is None else cv2.cvtColor(image, conversion))


def from_compressed(data: bytes) -> bytes:
    """Converts a sensor_msgs/CompressedImage. A complete JPEG is returned unchanged."""
    pixels.to_model(data, 32)  # This is the cheapest way to find that the data is truncated.
    image = Image.open(io.BytesIO(data))
    require(not image.mode.startswith("I"), _DEPTH)
    return data if image.format == "JPEG" else pixels.encode(pixels.decode(data))


def size_of(jpeg: bytes) -> tuple[int, int]:
    """A JPEG's width and height in pixels."""
    return Image.open(io.BytesIO(jpeg)).size
