"""Finds, configures and reads V4L2 cameras, through OpenCV."""

import contextlib
import fcntl
import itertools
import os
import struct
import time
from pathlib import Path

import cv2

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import visible
from iwr_core.data import pixels
from iwr_core.robot.rig import Camera

# For each control in the rig file: its auto property, the value for manual, and its own property.
_CONTROLS = {
    "focus": (cv2.CAP_PROP_AUTOFOCUS, 0, cv2.CAP_PROP_FOCUS),
    "exposure": (cv2.CAP_PROP_AUTO_EXPOSURE, 1, cv2.CAP_PROP_EXPOSURE),  # V4L2's "manual" is 1.
    "white_balance": (cv2.CAP_PROP_AUTO_WB, 0, cv2.CAP_PROP_WB_TEMPERATURE),
}
_DARK_FRAMES = 5  # A camera's first frames are dark.
_BAD_FRAMES = 3  # This many undecodable frames in a row are an error.
_SLOWEST_HZ = 10  # This is also the lowest rate_hz that a rig file may give.

DEV = Path("/dev")
_VIDIOC_ENUM_FMT, _VIDEO_CAPTURE = 0xC0405602, 1
_FMTDESC = struct.Struct("II36x4s16x")  # index, type, and the pixel format's four letters
_DEPTH_OR_INFRARED = {b"Z16 ", b"Y8I ", b"Y12I"}
_COLOUR = {b"MJPG", b"JPEG", b"YUYV", b"UYVY", b"NV12", b"YU12", b"RGB3", b"BGR3"}


def _formats(device: Path) -> set[bytes] | None:
    """A device's pixel formats, or None if it cannot be opened. This works while it is in use."""
    try:
        descriptor = os.open(device, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return None
    formats = set()
    with contextlib.suppress(OSError):  # The driver ends the list with an error.
        for index in itertools.count():
            asked = _FMTDESC.pack(index, _VIDEO_CAPTURE, b"")
            formats.add(_FMTDESC.unpack(fcntl.ioctl(descriptor, _VIDIOC_ENUM_FMT, asked))[2])
    os.close(descriptor)
    return formats


def find_devices() -> list[str]:
    """Lists the colour cameras, without their metadata, depth and infrared devices."""
    return [
        str(_lasting_name(device))
        for device in visible(DEV, "video[0-9]*")
        if (has := _formats(device)) is None or (has & _COLOUR and not has & _DEPTH_OR_INFRARED)
    ]


def _lasting_name(device: Path) -> Path:
    """A path that survives a reboot: by id, or by USB port if several sensors share the id."""
    ids, ports = (visible(DEV / "v4l" / folder) for folder in ("by-id", "by-path"))
    by_id, by_port = (
        [n for n in names if n.resolve() == device.resolve()] for names in (ids, ports)
    )
    plug = by_port[0].name.rpartition(":")[0] if by_port else None
    sensors = [n for n in ports if n.name.endswith("index0") and n.name.rpartition(":")[0] == plug]
    return [*(by_id if len(sensors) < 2 else []), *by_port, device][0]


class Webcam:
    """An open camera. V4L2 queues four frames, so call `read` without pause to get fresh ones."""

    def __init__(self, camera: Camera) -> None:
        self._device = camera.device or ""
        require(
            Path(self._device).exists(),
            f"{self._device} is not there. Plug it in, or use one of: {find_devices() or 'none'}",
        )
        require(
            not (_formats(Path(self._device)) or set()) & _DEPTH_OR_INFRARED,
            f"{self._device} gives depth or infrared. Use one of: {find_devices() or 'none'}",
        )
        self.age_s = 0.0  # The age of the last frame that was read.
        # The backend is named, since OpenCV might otherwise pick FFmpeg, which hangs.
        self._capture = cv2.VideoCapture(str(Path(self._device).resolve()), cv2.CAP_V4L2)
        try:
            self._set_up(camera)
        except IwrError:
            self.close()
            raise

    def _set_up(self, camera: Camera) -> None:
        capture = self._capture
        require(
            capture.isOpened(),
            f"{self._device} does not open. Close what else uses it, and join the group 'video'",
        )
        size = {
            cv2.CAP_PROP_FRAME_WIDTH: camera.width_px,
            cv2.CAP_PROP_FRAME_HEIGHT: camera.height_px,
        }
        # OpenCV would pick raw frames, which fill the USB bus. A camera with no MJPEG keeps those.
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        for key, value in (*size.items(), (cv2.CAP_PROP_FPS, camera.rate_hz)):  # in this order
            capture.set(key, value)
        width, height = (round(capture.get(key)) for key in size)
        require(
            (width, height) == (camera.width_px, camera.height_px),
            f"{self._device} gives {width} x {height}, not {camera.width_px} x {camera.height_px}. "
            "Put a size that it has in the rig file",
        )
        rate_hz = capture.get(cv2.CAP_PROP_FPS)  # The nearest supported rate, or -1 if unknown.
        require(
            not 0 < rate_hz < _SLOWEST_HZ,
            f"{self._device} gives only {rate_hz:g} frames a second at {width} x {height}. "
            "Put a smaller size in the rig file",
        )
        for name, (switch, off, control) in _CONTROLS.items():
            if (setting := getattr(camera, name)) is not None:
                capture.set(switch, off)
                require(
                    capture.set(control, setting),
                    f"{self._device} does not take {name}: {setting:g}. Drop it from the rig file",
                )
        require(
            all(capture.grab() for _ in range(_DARK_FRAMES)),
            f"{self._device} opens but sends nothing. Plug it in again, on a USB port of its own",
        )

    def read(self) -> bytes:
        for _ in range(_BAD_FRAMES):
            require(self._capture.grab(), f"{self._device} has stopped sending. Check its cable")
            with contextlib.suppress(cv2.error):  # OpenCV raises on an empty MJPEG frame.
                decoded, bgr = self._capture.retrieve()
                if decoded:
                    jpeg = pixels.encode(bgr[..., ::-1])
                    # V4L2 stamps a frame by the monotonic clock, as it is taken.
                    self.age_s = time.monotonic() - self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                    return jpeg
        raise IwrError(f"{self._device} sends broken frames. Check its cable")

    def lock(self) -> dict[str, float]:
        """Fixes each automatic control at its present value, and returns the values by name."""
        locked = {}
        for name, (switch, off, control) in _CONTROLS.items():
            value = self._capture.get(control)
            if value >= 0 and self._capture.set(switch, off) and self._capture.set(control, value):
                locked[name] = value
        return locked

    def close(self) -> None:
        self._capture.release()
