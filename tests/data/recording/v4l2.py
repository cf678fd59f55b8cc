"""A stand-in for a USB camera behind OpenCV's V4L2 back end, written from its cap_v4l.cpp.

No real V4L2 device has been opened by a test.
"""

import errno
import os
import struct
import time
from pathlib import Path

import cv2
import numpy as np

COLOUR = (200, 100, 30)
C920 = {  # For each pixel format and size, its rates. Large raw frames fill the bus.
    "YUYV": {(640, 480): (5, 15, 30), (1280, 720): (5, 10), (1920, 1080): (5,)},
    "MJPG": {(640, 480): (5, 15, 30), (1280, 720): (5, 15, 30), (1920, 1080): (5, 15, 30)},
}
_READ_BY_OPENCV = ("YUYV", "UYVY", "MJPG", "GREY")  # in the order in which it tries them


class Device:
    """It has no focus control, and keeps its controls from one program to the next."""

    def __init__(self, formats):
        self.formats, self.plugged_in, self.has_bandwidth, self.user = formats, True, True, None
        self.controls = {cv2.CAP_PROP_EXPOSURE: 156, cv2.CAP_PROP_AUTO_EXPOSURE: 3}
        self.empty_frames, self.queued_s = 0, 0.0


class Devices(dict):
    """By path. It takes the place of cv2.VideoCapture and of fcntl.ioctl."""

    def plug_in(self, path, formats=C920):
        Path(path).touch()
        self[os.path.realpath(path)] = device = Device(formats)
        return device

    def open(self, path, api):
        assert api == cv2.CAP_V4L2
        return Capture(self[path])

    def ioctl(self, descriptor, request, argument):
        """VIDIOC_ENUM_FMT, by linux/videodev2.h."""
        index, kind = struct.unpack_from("II", argument)
        formats = list(self[os.path.realpath(f"/proc/self/fd/{descriptor}")].formats)
        if (request, len(argument), kind) != (0xC0405602, 64, 1) or index >= len(formats):
            raise OSError(errno.EINVAL, "Invalid argument")
        return argument[:44] + formats[index].encode() + argument[48:]


class Capture:
    """A size or a rate that the camera lacks becomes the nearest that it has, and `set` is true."""

    def __init__(self, device):
        self._device, self._grabbed, self._rng = device, 0, np.random.default_rng(0)
        self.format = next((name for name in _READ_BY_OPENCV if name in device.formats), None)
        self._size, self._half_set, self._rate = (640, 480), {}, 30
        if self.format and device.plugged_in and device.user is None:
            device.user = self

    def isOpened(self):
        return self._device.user is self

    def release(self):
        if self.isOpened():
            self._device.user = None

    def _mode(self):
        sizes = self._device.formats[self.format]
        size = min(sizes, key=lambda size: np.abs(np.subtract(size, self._size)).sum())
        return *size, min(sizes[size], key=lambda rate: abs(rate - self._rate))

    def get(self, key):
        mode = (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS)
        if key == cv2.CAP_PROP_POS_MSEC:
            return 1000 * (time.monotonic() - self._device.queued_s)
        return float(
            (dict(zip(mode, self._mode(), strict=True)) | self._device.controls).get(key, -1)
        )

    def set(self, key, value):
        controls = self._device.controls
        if key == cv2.CAP_PROP_FOURCC:
            wanted = struct.pack("<I", value).decode()
            self.format = wanted if wanted in self._device.formats else self.format
        elif key in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT):
            self._half_set[key] = value  # Nothing changes until both have been set.
            if len(self._half_set) == 2:
                self._size = tuple(self._half_set.pop(key) for key in sorted(self._half_set))
        elif key == cv2.CAP_PROP_FPS:
            self._rate = value
        elif key not in controls or (
            key == cv2.CAP_PROP_EXPOSURE and controls[cv2.CAP_PROP_AUTO_EXPOSURE] != 1
        ):
            return False
        else:
            controls[key] = value
        return True

    def grab(self):
        self._grabbed += 1
        return self.isOpened() and self._device.plugged_in and self._device.has_bandwidth

    def retrieve(self):
        """The first frames are dark, and an empty MJPEG buffer fails imdecode's assertion."""
        if self._device.empty_frames:
            self._device.empty_frames -= 1
            cv2.imdecode(np.zeros(0, np.uint8), cv2.IMREAD_COLOR)
        width, height, _ = self._mode()
        noise = self._rng.integers(0, 3, (height, 1, 1), np.uint8)
        colour = np.uint8(COLOUR[::-1]) * np.uint8(self._grabbed > 4)
        return True, np.broadcast_to(colour + noise, (height, width, 3))
