"""Checks one camera's stream: drops unfit frames, reports faults, and measures its rate."""

import contextlib
import math
import threading
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Future, TimeoutError
from typing import NamedTuple

from iwr_core.common.errors import IwrError
from iwr_core.data.recording import camera_frames
from iwr_core.data.recording.webcam import Webcam
from iwr_core.robot.rig import Camera

LONGEST_STALL_S = 0.5  # Teleoperation holds after this, whatever the rig's silence_s.
GRACE_S = 4.0  # The time allowed for a camera to open, or for its driver to be discovered.
_MEASURED_S = 2.0
_RATE_SLACK = 0.25
# A frame under _FRESH_S old is stamped by our clock, and one over _OTHER_CLOCK_S by another.
_FRESH_S, _LATE_S, _OTHER_CLOCK_S = 0.15, 0.25, 2.0
_RETRY_S = 1.0

OnFrame = Callable[[bytes, float], None]  # A JPEG, and how many seconds ago it was taken.


class Delivered(NamedTuple):
    width_px: int
    height_px: int
    rate_hz: int


class Feed:
    """Passes on a camera's frames, except repeated, late or unreadable ones. The arm then holds.

    The caller supplies the time. Subclasses fetch the frames, and give them to `offer`.
    """

    def __init__(self, camera: Camera, silence_s: float, on_frame: OnFrame, now_s: float) -> None:
        self.camera, self._on_frame = camera, on_frame
        self.delivered: Delivered | None = None  # Measured over the last 2 s without a stall.
        self._stall_s = min(silence_s, LONGEST_STALL_S)
        self._passed_s = self._started_s = now_s
        self._checksum: int | None = None
        self._refusal: tuple[str, float] | None = None  # The reason, and when it expires.
        self._shares_our_clock = False
        self._counted, self._counted_from_s = 0, math.inf

    def offer(self, jpeg: bytes, age_s: float, now_s: float) -> None:
        """Takes a new frame. `age_s` comes from its timestamp, whose clock may not be ours."""
        if not _FRESH_S < age_s < _OTHER_CLOCK_S:
            self._shares_our_clock = 0 <= age_s <= _FRESH_S
        age_s = age_s if self._shares_our_clock else 0.0
        checksum = zlib.crc32(jpeg)
        if checksum == self._checksum:  # A live sensor's noise never repeats.
            self.refuse("its picture is frozen. Uncover it, or unplug it and plug it in", now_s)
        elif age_s > _LATE_S:
            self.refuse("its frames come late. Close other programs, or lower its size", now_s)
        else:
            self._count(jpeg, now_s)
            self._checksum, self._passed_s, self._refusal = checksum, now_s, None
            self._on_frame(jpeg, age_s)

    def refuse(self, why: str, now_s: float, for_s: float = _RETRY_S) -> None:
        self._refusal = why, now_s + for_s

    def _count(self, jpeg: bytes, now_s: float) -> None:
        self._counted += 1
        if self._checksum is None or now_s - self._passed_s > LONGEST_STALL_S:
            self._counted, self._counted_from_s = 0, now_s
        elif (span_s := now_s - self._counted_from_s) >= _MEASURED_S:
            self.delivered = Delivered(*camera_frames.size_of(jpeg), round(self._counted / span_s))
            self._counted, self._counted_from_s = 0, now_s

    def fault(self, now_s: float) -> str | None:
        """Says why no frames are passed on, once the silence is long enough to hold the arm."""
        if now_s - self._passed_s <= self._stall_s:
            return None
        if (refusal := self._refusal) and now_s <= refusal[1]:
            return refusal[0]
        if self._checksum is None and now_s - self._started_s < GRACE_S:
            return None
        return self._why_silent()

    def _why_silent(self) -> str:
        source = self.camera.topic or self.camera.device
        return f"nothing comes from {source}. Check its driver and its cable"

    @property
    def wrong_size(self) -> str | None:
        wanted, got = (self.camera.width_px, self.camera.height_px), self.delivered
        if got is None or got[:2] == wanted:
            return None
        return (
            f"it gives {got.width_px} x {got.height_px}, and the rig file says {wanted[0]} x "
            f"{wanted[1]}. Change one of them, and keep it so for every demo"
        )

    @property
    def wrong_rate(self) -> str | None:
        wanted_hz, got = self.camera.rate_hz, self.delivered
        if got is None or abs(got.rate_hz - wanted_hz) <= _RATE_SLACK * wanted_hz:
            return None
        fix = self._fix_for_slowness() if got.rate_hz < wanted_hz else "Lower its rate"
        return (
            f"it gives {got.rate_hz} frames a second, and the rig file says {wanted_hz:g}. "
            f"{fix}, or change rate_hz"
        )

    def _fix_for_slowness(self) -> str:
        return "Add light, as a long exposure slows a camera"

    def poll(self) -> None:
        """Does any periodic work. The owner calls it several times a second."""

    def lock(self) -> dict[str, float]:
        raise IwrError("That camera has its own driver. Lock its controls there.")

    def close(self) -> None:
        """Releases the camera."""


class WebcamFeed(Feed):
    """Reads a V4L2 camera on its own thread, and reopens it after its cable was pulled."""

    def __init__(self, camera: Camera, silence_s: float, on_frame: OnFrame) -> None:
        super().__init__(camera, silence_s, on_frame, time.monotonic())
        self._closing = threading.Event()
        self._lock_wanted: Future[dict[str, float]] | None = None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                with contextlib.closing(Webcam(self.camera)) as webcam:
                    while not self._closing.is_set():
                        self.offer(webcam.read(), webcam.age_s, time.monotonic())
                        if (wanted := self._lock_wanted) and not wanted.done():
                            wanted.set_result(webcam.lock())
            except IwrError as error:
                self.refuse(str(error), time.monotonic(), for_s=math.inf)
                self._closing.wait(_RETRY_S)

    def lock(self) -> dict[str, float]:
        self._lock_wanted = Future()
        try:
            return self._lock_wanted.result(timeout=2)
        except TimeoutError:
            self._lock_wanted = None
            raise IwrError(f"The camera {self.camera.name} is not sending. Check it.") from None

    def close(self) -> None:
        self._closing.set()
        self._reader.join(timeout=2)  # OpenCV waits 10 s for a camera that has hung.
