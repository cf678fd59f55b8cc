"""Frames from cameras and their drivers, as the JPEG that the graph carries."""

import math
import zlib

import cv2
import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels

FROZEN_S = 1.0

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
    """A sensor_msgs/Image. `step` is the bytes in a row, which may be padded."""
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
    """A sensor_msgs/CompressedImage. A JPEG is passed on as it is."""
    return data if data[:2] == b"\xff\xd8" else pixels.encode(pixels.decode(data))


class FreezeWatch:
    """A camera can freeze while its stream lives. A live sensor's noise never repeats."""

    def __init__(self) -> None:
        self._checksum, self._changed_s = -1, -math.inf

    def is_frozen(self, frame: bytes, now_s: float) -> bool:
        if (checksum := zlib.crc32(frame)) != self._checksum:
            self._checksum, self._changed_s = checksum, now_s
        return now_s - self._changed_s > FROZEN_S
