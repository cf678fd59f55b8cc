"""Compares where objects lie in a trial's first frame with where they lay in the demos'."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial.distance import pdist

from iwr_core.data import pixels
from iwr_core.learners.learner import Locator

_OUTSIDE_M = 0.04
_CHANGED, _LEAST_AREA, _OUTSIDE = 45, 0.002, 0.1  # In grey levels, and of the picture.


class Starts(ABC):
    """Where things lie in the demos' first frames."""

    is_fooled_by_the_rig: bool  # By a moved camera, or an arm that sags into the picture.
    known: list[np.ndarray]  # A vector for each demo. Near vectors stand for like starts.

    @abstractmethod
    def compare(self, image: np.ndarray) -> tuple[str | None, np.ndarray]:
        """Says how a start is unlike the demos', or None if it cannot tell. Returns its vector."""


class LocatedStarts(Starts):
    """The policy's own detectors find the objects that matter, in metres."""

    is_fooled_by_the_rig = False

    def __init__(self, locate: Locator, firsts: Sequence[np.ndarray]) -> None:
        self._locate = locate
        self._places = np.array([self._found(image)[1] for image in firsts])
        # An object that is hidden at the start, such as the inside of a drawer, says nothing.
        self._is_seen = np.isfinite(self._places).all(axis=0)
        self.known = [self._vector(places) for places in self._places]

    def _found(self, image: np.ndarray) -> tuple[list[str], np.ndarray]:
        found = self._locate(image)
        return [name for name, _ in found], np.array([place for _, place in found], complex)

    def _vector(self, places: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(places), places, self._places[0])[self._is_seen]

    def compare(self, image: np.ndarray) -> tuple[str | None, np.ndarray]:
        (names, places), found = self._found(image), []
        for index in np.flatnonzero(self._is_seen):
            what = f"The {names[index]}"
            known = np.column_stack([self._places[:, index].real, self._places[:, index].imag])
            if not np.isfinite(place := places[index]):
                found.append(f"{what} cannot be found near the demos' own.")
                continue
            hull = cv2.convexHull(1000 * known.astype(np.float32))
            off_m = -cv2.pointPolygonTest(hull, (1000 * place.real, 1000 * place.imag), True) / 1000
            # A few demos never fill their region, so some starts in it lie outside their hull.
            if off_m > max(_OUTSIDE_M, pdist(known).max(initial=0) / 2):
                found.append(f"{what} is {100 * off_m:.0f} cm outside the demos' region.")
        return " ".join(found) if self._is_seen.any() else None, self._vector(places)


class ForegroundStarts(Starts):
    """For a policy with no detectors, loose things are whatever differs from the demos' median."""

    is_fooled_by_the_rig = True

    def __init__(self, view: np.ndarray, firsts: Sequence[np.ndarray]) -> None:
        self._view, self._has_a_background = view, len(firsts) >= 3
        masks = list(map(self._foreground, firsts))
        empty = (~np.logical_or.reduce(masks)).astype(np.uint8)
        self._off = cv2.distanceTransform(empty, cv2.DIST_L2, 3) / pixels.STORED_PX
        self.known = list(map(self._vector, masks))

    def _foreground(self, image: np.ndarray) -> np.ndarray:
        gain = (self._view.mean() + 1) / (image.mean() + 1)
        changed = (abs(gain * image - self._view).max(axis=2) > _CHANGED).astype(np.uint8)
        return cv2.morphologyEx(changed, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8)).astype(bool)

    @staticmethod
    def _vector(mask: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(mask.astype(np.float32), (0, 0), 20)[::16, ::16].ravel()

    def compare(self, image: np.ndarray) -> tuple[str | None, np.ndarray]:
        mask = self._foreground(image)
        if not self._has_a_background:
            return None, self._vector(mask)
        count, labels = cv2.connectedComponents(mask.astype(np.uint8))
        things = (thing for n in range(1, count) if (thing := labels == n).mean() > _LEAST_AREA)
        off = min(1.0, max((float(np.median(self._off[thing])) for thing in things), default=0))
        text = f"Something lies {off:.0%} of the picture away from where the demos had anything."
        return text if off > _OUTSIDE else "", self._vector(mask)
