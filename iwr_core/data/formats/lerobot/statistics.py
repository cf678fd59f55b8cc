"""Computes LeRobot's normalisation statistics, an episode at a time and in bounded memory."""

from collections import defaultdict
from typing import Any

import numpy as np

from iwr_core.data import pixels

_QUANTILES = (1, 10, 50, 90, 99)
_SAMPLED_ROWS = 100_000  # for quantiles; the other statistics of numbers are exact
_SAMPLED_FRAMES = 200


class _Running:
    def __init__(self) -> None:
        self.count = 0
        self._least: Any = np.inf
        self._most: Any = -np.inf
        self._sum: Any = 0.0
        self._squares: Any = 0.0
        self._sample: list[np.ndarray] = []

    def add(self, rows: np.ndarray, sample: np.ndarray) -> None:
        self.count += len(rows)
        self._least = np.minimum(self._least, rows.min(axis=0))
        self._most = np.maximum(self._most, rows.max(axis=0))
        self._sum += rows.sum(axis=0)
        self._squares += np.square(rows).sum(axis=0)
        self._sample.append(sample)

    def result(self) -> dict[str, Any]:
        mean = self._sum / self.count
        std = np.sqrt(np.maximum(self._squares / self.count - mean**2, 0))
        sample = np.concatenate(self._sample)
        found = {"min": self._least, "max": self._most, "mean": mean, "std": std}
        found |= {f"q{q:02d}": np.percentile(sample, q, axis=0) for q in _QUANTILES}
        return {name: values.tolist() for name, values in found.items()} | {"count": [self.count]}


class Statistics:
    def __init__(self, steps: int) -> None:
        self._row_stride = 1 + steps // _SAMPLED_ROWS
        self._frame_stride = 1 + steps // _SAMPLED_FRAMES
        self._features: dict[str, _Running] = defaultdict(_Running)
        self._frames: dict[str, int] = defaultdict(int)

    def add(self, numbers: dict[str, np.ndarray], frames: dict[str, list[bytes]]) -> None:
        for key, values in numbers.items():
            rows = values.reshape(len(values), -1).astype(float)
            self._features[key].add(rows, rows[numbers["index"] % self._row_stride == 0])
        for key, some in frames.items():
            for step in np.flatnonzero(numbers["index"] % self._frame_stride == 0):
                colours = pixels.decode(some[step])[::8, ::8].reshape(-1, 3, 1, 1) / 255
                self._features[key].add(colours, colours)
                self._frames[key] += 1

    def result(self) -> dict[str, dict[str, Any]]:
        found = {key: running.result() for key, running in self._features.items()}
        return found | {key: found[key] | {"count": [n]} for key, n in self._frames.items()}
