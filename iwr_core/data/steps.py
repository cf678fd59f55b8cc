"""A store's steps as flat arrays, and the windows around them that models learn from."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwr_core.common.parallel import cores
from iwr_core.data import pixels
from iwr_core.data.shard import Entry
from iwr_core.data.store import Store, fingerprint_of
from iwr_core.robot.observation import MAIN

FRAME_CACHE_BYTES = 2_000_000_000


@dataclass(frozen=True)
class Window:
    """A step t with observations t - history + 1 .. t and actions t .. t + horizon - 1."""

    history: int
    horizon: int
    image_px: int
    cameras: tuple[str, ...] = (MAIN,)


def _shape(window: Window) -> tuple[int, ...]:
    return len(window.cameras), window.image_px, window.image_px, 3


class Steps:
    """Steps are numbered through the episodes, in the store's order."""

    def __init__(self, store: Store, entries: Sequence[Entry] | None = None) -> None:
        self.store = store
        self.entries = list(store.entries if entries is None else entries)
        self.fingerprint = fingerprint_of(self.entries)
        self._episodes = [store.episode(entry) for entry in self.entries]
        self.states = np.concatenate([e.states for e in self._episodes], dtype=np.float32)
        self.actions = np.concatenate([e.actions for e in self._episodes], dtype=np.float32)
        self._lengths = np.array([entry.steps for entry in self.entries])
        self.episode = np.repeat(np.arange(len(self.entries)), self._lengths)
        self.step = np.concatenate([np.arange(length) for length in self._lengths])
        self._cache: np.ndarray = np.empty(0, np.uint8)
        self._cached_as = 0, Window.cameras
        self._cache_row = np.full(len(self), -1)

    def __len__(self) -> int:
        return len(self.step)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Steps, (self.store, self.entries)

    def frame(self, index: int) -> bytes:
        return self._episodes[self.episode[index]].frame(int(self.step[index]))

    def _seen(self, indices: np.ndarray, history: int) -> np.ndarray:
        """(n, history) steps up to each one. An episode's first stands in for those before it."""
        back = np.minimum(np.arange(history)[::-1], self.step[indices, None])
        return indices[:, None] - back

    def preload(self, indices: np.ndarray, window: Window) -> None:
        """Decodes these steps' frames once, on all cores, if they fit in FRAME_CACHE_BYTES."""
        needed = np.unique(self._seen(indices, window.history))
        if len(needed) * math.prod(_shape(window)) > FRAME_CACHE_BYTES or self._has(needed, window):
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
        """A camera that the episode lacks is black, as in Bridge's own releases."""
        episode, step = self._episodes[self.episode[index]], int(self.step[index])
        for view, camera in enumerate(window.cameras):
            there = camera in episode.cameras
            out[view] = (
                pixels.to_model(episode.frame(step, camera), window.image_px) if there else 0
            )

    def _images(self, indices: np.ndarray, window: Window) -> np.ndarray:
        if self._has(indices, window):
            return self._cache[self._cache_row[indices]]
        images = np.empty((*indices.shape, *_shape(window)), np.uint8)
        for at, index in np.ndenumerate(indices):
            self._decode(index, window, images[at])
        return images

    def windows(self, indices: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        """Unscaled. `mask` is false for actions past the episode's end, which repeat its last."""
        seen = self._seen(indices, window.history)
        left = (self._lengths[self.episode[indices]] - self.step[indices])[:, None]
        ahead = np.arange(window.horizon)
        return {
            "images": self._images(seen, window),  # (n, history, cameras, side, side, 3)
            "states": self.states[seen],  # (n, history, 7)
            "actions": self.actions[indices[:, None] + np.minimum(ahead, left - 1)],
            "mask": ahead < left,  # (n, horizon)
        }
