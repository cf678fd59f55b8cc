"""Reads an episode's frames from a video that may hold other episodes too."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data.pixels import MAX_PIXELS
from iwr_core.data.source import reading

# Left to itself, FFmpeg would also follow a playlist to other files and servers.
_PLAIN_FILES = {"format_whitelist": "mov,matroska,avi", "protocol_whitelist": "file"}
# Before version 19, PyAV refuses tags that are not UTF-8 unless told otherwise.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__ < "19" else {}
_SEEK_BEYOND_S = 2.0


class Clip:
    """A `FrameReader` for a video. Steps in order are decoded once each, and any other seeks."""

    def __init__(
        self, path: Path, start_s: float, end_s: float | None, times_s: np.ndarray, rate_hz: float
    ) -> None:
        self._path, self._start_s, self._end_s, self._times_s = path, start_s, end_s, times_s
        self._rate_hz, self._slack_s = rate_hz, 0.5 / rate_hz
        self._container: Any = None
        self._frames: Iterator[Any] = iter(())
        self._at_s = np.inf

    def __call__(self, step: int) -> np.ndarray:
        with reading(self._path, av.FFmpegError):
            try:
                image: np.ndarray = self._frame(step).to_ndarray(format="rgb24")
            except av.FFmpegError:
                self._close()
                raise
        if step == len(self._times_s) - 1:
            self._close()
        return image

    def _close(self) -> None:
        self._frames, self._at_s = iter(()), np.inf
        if self._container:
            self._container.close()
        self._container = None

    def _open(self) -> None:
        container = av.open(str(self._path.absolute()), container_options=_PLAIN_FILES, **_ANY_TAGS)
        streams = container.streams.video
        require(
            streams and streams[0].codec_context, f"{self._path} holds no video in a known codec"
        )
        stream = streams[0]
        require(
            stream.codec_context.width * stream.codec_context.height <= MAX_PIXELS,
            f"{self._path} has frames of over {MAX_PIXELS:,} pixels",
        )
        stream.codec_context.thread_count = 1  # There is a worker for each core already.
        self._slack_s = min(self._slack_s, 0.5 / float(stream.average_rate or 1))
        self._container = container
        if self._has_a_frame_for_each_row(stream):  # The rows' times may be a wall clock's.
            self._times_s = np.arange(len(self._times_s)) / self._rate_hz

    def _has_a_frame_for_each_row(self, stream: Any) -> bool:
        count = (self._end_s - self._start_s) * self._rate_hz if self._end_s else stream.frames
        is_nominal = math.isclose(stream.average_rate or 0, self._rate_hz, rel_tol=1e-4)
        return is_nominal and bool(abs(count - len(self._times_s)) < 0.01)

    def _time_of(self, step: int) -> float:
        """A step's time in the video. It must lie before `end_s`, where the next episode starts."""
        end_s = self._end_s or (self._container.duration or np.inf) / av.time_base
        time_s, last_s = self._start_s + self._times_s[[step, -1]]
        # Some recorders stamp a row with the end of its step, and so run over by one.
        late_s = self._times_s[0] if last_s > end_s - self._slack_s else 0
        require(
            not self._end_s or last_s - late_s <= end_s - self._slack_s,
            f"its rows last longer than its part of {self._path.name}",
        )
        return float(time_s - late_s)

    def _frame(self, step: int) -> Any:
        if self._container is None:
            self._open()
        stream = self._container.streams.video[0]
        origin_s = float((stream.start_time or 0) * stream.time_base)
        wanted_s = origin_s + self._time_of(step)
        if not self._slack_s < wanted_s - self._at_s < _SEEK_BEYOND_S:
            self._seek(stream, wanted_s)
        for frame in self._frames:
            self._at_s = np.inf if frame.time is None else frame.time
            if abs(self._at_s - wanted_s) <= self._slack_s:
                return frame
            if self._at_s > wanted_s:
                break
        self._at_s = np.inf
        raise IwrError(f"{self._path} has no frame at {wanted_s:.3f} s")

    def _seek(self, stream: Any, wanted_s: float) -> None:
        """Seeks to before `wanted_s`. With reordered frames, a seek can land after it."""
        for earlier_s in (0.0, _SEEK_BEYOND_S, wanted_s):
            self._container.seek(
                round(max(0, wanted_s - earlier_s) / stream.time_base), stream=stream
            )
            frames = self._container.decode(stream)
            first = next(frames, None)
            self._frames = itertools.chain([first] if first else [], frames)
            if first and (first.time or 0) <= wanted_s + self._slack_s:
                return
