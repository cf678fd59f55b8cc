"""A store's steps as flat arrays, and the windows around them that models learn from."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from iwr_core.common.parallel import cores
from iwr_core.data import pixels
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.store import Store, fingerprint_of
from iwr_core.robot.observation import MAIN

FRAME_CACHE_BYTES = 2_000_000_000


@dataclass(frozen=True)
class Window:
    """A step t with observations t - history + 1 .. t + future and actions t .. t + horizon - 1."""

    history: int
    horizon: int
    image_px: int
    cameras: tuple[str, ...] = (MAIN,)
    future: int = 0
    image_history: int | None = None  # Set if images have a shorter history than states.


def _shape(window: Window) -> tuple[int, ...]:
    return len(window.cameras), window.image_px, window.image_px, 3


class Steps:
    """All steps of a store's episodes, numbered consecutively in the store's order."""

    def __init__(self, store: Store, entries: Sequence[Entry] | None = None) -> None:
        self.store = store
        self.entries = list(store.entries if entries is None else entries)
        self.fingerprint = fingerprint_of(self.entries)
        self.episodes = [store.episode(entry) for entry in self.entries]
        self.states = np.concatenate([e.states for e in self.episodes], dtype=np.float32)
        self.actions = np.concatenate([e.actions for e in self.episodes], dtype=np.float32)
        self.lengths = np.array([entry.steps for entry in self.entries])
        self.episode = np.repeat(np.arange(len(self.entries)), self.lengths)
        self.step = np.concatenate([np.arange(length) for length in self.lengths])
        self._cache: np.ndarray = np.empty(0, np.uint8)
        self._cached_as = 0, Window.cameras
        self._cache_row = np.full(len(self), -1)

    def __len__(self) -> int:
        return len(self.step)

    @property
    def sizes(self) -> tuple[int, int]:
        """The dimensions of a state and of an action."""
        return self.states.shape[1], self.actions.shape[1]

    def frame(self, index: int, camera: str = MAIN) -> bytes | None:
        episode = self.episodes[self.episode[index]]
        return episode.frame(int(self.step[index]), camera) if camera in episode.cameras else None

    def shifted(self, indices: np.ndarray, by: np.ndarray | int) -> np.ndarray:
        """The indices `by` steps later, clipped to the first and last of each one's episode."""
        step = self.step[indices]
        return indices - step + np.clip(step + by, 0, self.lengths[self.episode[indices]] - 1)

    def _seen(self, indices: np.ndarray, history: int, future: int) -> np.ndarray:
        return self.shifted(indices[:, None], np.arange(1 - history, future + 1))

    def _shown(self, indices: np.ndarray, window: Window) -> np.ndarray:
        return self._seen(indices, window.image_history or window.history, window.future)

    def preload(self, indices: np.ndarray, window: Window) -> None:
        """Decodes these steps' frames once, on all cores, if they fit in FRAME_CACHE_BYTES."""
        needed = np.unique(self._shown(indices, window))
        size = len(needed) * math.prod(_shape(window))
        if not 0 < size <= FRAME_CACHE_BYTES or self._has(needed, window):
            return
        cache = np.empty((len(needed), *_shape(window)), np.uint8)

        def fill(rows: np.ndarray) -> None:
            for row in rows:
                self._decode(needed[row], window, cache[row])

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(fill, np.array_split(np.arange(len(needed)), 1 + len(needed) // 256)))
        self._cache, self._cached_as = cache, (window.image_px, window.cameras)
        self._cache_row[:] = -1
        self._cache_row[needed] = np.arange(len(needed))

    def _has(self, indices: np.ndarray, window: Window) -> bool:
        alike = self._cached_as == (window.image_px, window.cameras)
        return alike and bool((self._cache_row[indices] >= 0).all())

    def _decode(self, index: int, window: Window, out: np.ndarray) -> None:
        """Decodes a step's frames into `out`. A missing camera is black, as in Bridge."""
        for view, camera in enumerate(window.cameras):
            frame = self.frame(index, camera)
            out[view] = pixels.to_model(frame, window.image_px) if frame else 0

    def _images(self, indices: np.ndarray, window: Window) -> np.ndarray:
        if self._has(indices, window):
            return self._cache[self._cache_row[indices]]
        images = np.empty((*indices.shape, *_shape(window)), np.uint8)
        for at, index in np.ndenumerate(indices) if window.cameras else ():
            self._decode(index, window, images[at])
        return images

    def windows(self, indices: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        """An unnormalised batch. `mask` is false for padding: actions past an episode's end."""
        ahead = np.arange(window.horizon)
        acting = self.shifted(indices[:, None], ahead)
        return {
            # (n, observations, cameras, side, side, 3)
            "images": self._images(self._shown(indices, window), window),
            "states": self.states[self._seen(indices, window.history, window.future)],
            "actions": self.actions[acting],  # (n, horizon, action size)
            "mask": acting == indices[:, None] + ahead,  # (n, horizon)
        }
