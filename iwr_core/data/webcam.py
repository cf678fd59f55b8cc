"""A V4L2 camera through OpenCV."""

from pathlib import Path

import cv2

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import visible
from iwr_core.data import pixels
from iwr_core.robot.rig import Camera

# A control's name in the rig file: its automatic switch, that switch's "off", and its value.
_CONTROLS = {
    "focus": (cv2.CAP_PROP_AUTOFOCUS, 0, cv2.CAP_PROP_FOCUS),
    "exposure": (cv2.CAP_PROP_AUTO_EXPOSURE, 1, cv2.CAP_PROP_EXPOSURE),  # V4L2's "manual" is 1.
    "white_balance": (cv2.CAP_PROP_AUTO_WB, 0, cv2.CAP_PROP_WB_TEMPERATURE),
}
_DARK_FRAMES = 5  # A camera's first frames are dark.


def find_devices() -> list[str]:
    """By names that survive a reboot, where there are any."""
    stable = visible(Path("/dev/v4l/by-id"), "*index0")
    return [str(path) for path in stable or visible(Path("/dev"), "video[0-9]*")]


class Webcam:
    """V4L2 queues four frames. So call `read` without pause, or its frames will be old."""

    def __init__(self, camera: Camera) -> None:
        self._device = camera.device or ""
        require(
            Path(self._device).exists(),
            f"{self._device} is not there. Plug it in, or use one of: {find_devices() or 'none'}",
        )
        # Named, since a path alone can pick FFmpeg, which hangs.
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
        for key, value in (*size.items(), (cv2.CAP_PROP_FPS, camera.rate_hz)):  # The size is first.
            capture.set(key, value)
        width, height = (round(capture.get(key)) for key in size)
        require(
            (width, height) == (camera.width_px, camera.height_px),
            f"{self._device} gives {width} x {height}, not {camera.width_px} x {camera.height_px}. "
            "Put a size that it has in the rig file",
        )
        for name, (switch, off, control) in _CONTROLS.items():
            if (setting := getattr(camera, name)) is not None:
                capture.set(switch, off)
                capture.set(control, setting)
        for _ in range(_DARK_FRAMES):
            capture.grab()

    def read(self) -> bytes:
        received, bgr = self._capture.read()
        require(received, f"{self._device} has stopped sending. Check its cable")
        return pixels.encode(bgr[..., ::-1])

    def lock(self) -> dict[str, float]:
        """Fixes each automatic control at its present value, and returns those that it has."""
        locked = {}
        for name, (switch, off, control) in _CONTROLS.items():
            value = self._capture.get(control)
            if value >= 0 and self._capture.set(switch, off) and self._capture.set(control, value):
                locked[name] = value
        return locked

    def close(self) -> None:
        self._capture.release()
