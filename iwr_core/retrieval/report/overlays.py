"""The prior's scenes that look most like the live view, to aim a camera by."""

import cv2
import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.store import Store

MAX_SCENES = 3000
_SIDE_PX = 32
_SAME_SCENE = 0.9  # Two layouts that correlate more than this show one scene.


def _layout(stored: bytes) -> np.ndarray:
    """Where the edges are, as a unit vector. Colour and light differ too much between labs."""
    grey = cv2.cvtColor(pixels.to_model(stored, _SIDE_PX), cv2.COLOR_RGB2GRAY).astype(np.float32)
    edges = cv2.GaussianBlur(np.hypot(*np.gradient(grey)), (0, 0), 1.0).ravel()
    edges -= edges.mean()
    return edges / max(float(np.linalg.norm(edges)), 1e-6)


class SceneFinder:
    def __init__(self, prior: Store) -> None:
        self._prior = prior
        seeing = [entry for entry in prior.entries if entry.cameras]
        require(seeing, f"{prior.label} has no camera, so it has no scenes to show.")
        self._entries = seeing[:: 1 + len(seeing) // MAX_SCENES]
        self._layouts = np.array([_layout(self.frame(n)) for n in range(len(self._entries))])

    def frame(self, number: int) -> bytes:
        return self._prior.episode(self._entries[number]).frame(0)

    def likeness(self, stored: bytes) -> float:
        """The correlation of a stored frame's layout with that of the most alike scene."""
        return float((self._layouts @ _layout(stored)).max())

    def nearest(self, live_jpeg: bytes, count: int) -> list[int]:
        """The best first, with different scenes before another view of the same one."""
        ranked = np.argsort(-(self._layouts @ _layout(pixels.to_stored(live_jpeg)))).tolist()
        distinct: list[int] = []
        for number in ranked:
            if (
                len(distinct) < count
                and (self._layouts[distinct] @ self._layouts[number] < _SAME_SCENE).all()
            ):
                distinct.append(number)
        return list(dict.fromkeys(distinct + ranked[:count]))[:count]
