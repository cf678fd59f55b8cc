"""Optical flow from each step to a later one, by OpenCV's DIS. It is computed once, and cached."""

import functools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from iwr_core.common.errors import IwrError
from iwr_core.common.files import atomic, digest
from iwr_core.common.parallel import cores
from iwr_core.common.progress import progress
from iwr_core.data import pixels
from iwr_core.data.store.steps import Steps

# DIS works on the stored frames at a quarter of their size, so more would hold nothing new.
MAX_SIDE_PX = pixels.STORED_PX // 4
_METHOD = "dis-fast"  # Part of the cache's key: rename it if the computation changes.
_STEPS_PER_FILE = 4096


class Flows:
    def __init__(
        self, steps: Steps, cameras: tuple[str, ...], gap: int, image_px: int, cache: Path
    ) -> None:
        self._steps, self._cameras, self._gap = steps, cameras, gap
        self._side = min(image_px, MAX_SIDE_PX)
        self._folder = (
            cache / "flows" / digest([_METHOD, steps.fingerprint, cameras, gap, self._side])
        )
        self._files: dict[int, np.ndarray] = {}

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:05d}.npy"

    def compute(self) -> None:
        """Computes the flows that the cache lacks, on all cores."""
        count = len(self._steps)
        files = np.split(np.arange(count), range(_STEPS_PER_FILE, count, _STEPS_PER_FILE))
        left = {n: indices for n, indices in enumerate(files) if not self._path(n).is_file()}
        done = count - sum(map(len, left.values()))
        with (
            progress("Computing flow", count, done) as advance,
            ThreadPoolExecutor(cores()) as pool,
        ):
            for number, indices in left.items():
                runs = np.array_split(indices, 1 + len(indices) // 128)
                flows = np.concatenate(list(pool.map(self._flows, runs)))
                with atomic(self._path(number)) as draft, draft.open("wb") as file:
                    np.save(file, flows)
                advance(len(indices))

    def _flows(self, indices: np.ndarray) -> np.ndarray:
        @functools.cache
        def grey(index: int, camera: str) -> np.ndarray | None:
            frame = self._steps.frame(index, camera)
            return cv2.cvtColor(pixels.decode(frame), cv2.COLOR_RGB2GRAY) if frame else None

        dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        flows = np.zeros((len(indices), len(self._cameras), self._side, self._side, 2), np.float16)
        laters = self._steps.shifted(indices, self._gap)
        for views, now, later in zip(flows, indices, laters, strict=True):
            for view, camera in zip(views, self._cameras, strict=True):
                if (first := grey(now, camera)) is not None:
                    flow = dis.calc(first, grey(later, camera), None) / len(first)  # type: ignore[call-overload]
                    view[:] = cv2.resize(flow, view.shape[:2], interpolation=cv2.INTER_AREA)
        return flows

    def _file(self, number: int) -> np.ndarray:
        if number not in self._files:
            try:
                self._files[number] = np.load(self._path(number), mmap_mode="r")
            except (ValueError, EOFError):
                raise IwrError(
                    f"{self._path(number)} is damaged. Delete it, and it will be made again."
                ) from None
        return self._files[number]

    def at(self, indices: np.ndarray) -> np.ndarray:
        """(n, cameras, side, side, 2) flows: right and down, as fractions of the frame's side."""
        return np.stack([self._file(i // _STEPS_PER_FILE)[i % _STEPS_PER_FILE] for i in indices])
