"""Finds the prior's scenes that look most like the live view, which helps to aim a camera."""

import cv2
import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.store.store import Store

MAX_SCENES = 3000
_SIDE_PX = 32
_SAME_SCENE = 0.9  # Two edge maps that correlate more than this show one scene.


def _edge_map(stored: bytes) -> np.ndarray:
    """Returns a frame's edges as a unit vector. Colour and light differ too much between labs."""
    grey = cv2.cvtColor(pixels.to_model(stored, _SIDE_PX), cv2.COLOR_RGB2GRAY).astype(np.float32)
    edges = cv2.GaussianBlur(np.hypot(*np.gradient(grey)), (0, 0), 1.0).ravel()
    edges -= edges.mean()
    return edges / max(float(np.linalg.norm(edges)), 1e-6)


class SceneFinder:
    def __init__(self, prior: Store) -> None:
        self._prior = prior
        with_camera = [entry for entry in prior.entries if entry.cameras]
        require(with_camera, f"{prior.label} has no camera, so it has no scenes to show.")
        self._entries = with_camera[:: 1 + len(with_camera) // MAX_SCENES]
        self._edge_maps = np.array([_edge_map(self.frame(n)) for n in range(len(self._entries))])

    def frame(self, number: int) -> bytes:
        return self._prior.episode(self._entries[number]).frame(0)

    def similarity(self, stored: bytes) -> float:
        """Returns the correlation of a stored frame's edges with the most similar scene's."""
        return float((self._edge_maps @ _edge_map(stored)).max())

    def nearest(self, live_jpeg: bytes, count: int) -> list[int]:
        """Returns frame numbers, best first. Distinct scenes come before repeats of a scene."""
        edges = self._edge_maps
        ranked = np.argsort(-(edges @ _edge_map(pixels.to_stored(live_jpeg)))).tolist()
        distinct: list[int] = []
        for number in ranked:
            if len(distinct) < count and (edges[distinct] @ edges[number] < _SAME_SCENE).all():
                distinct.append(number)
        return list(dict.fromkeys(distinct + ranked[:count]))[:count]
