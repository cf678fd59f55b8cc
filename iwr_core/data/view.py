"""Lines a live frame up with the demos' view, in case the camera has been bumped since."""

import cv2
import numpy as np

from iwr_core.data.pixels import STORED_PX

_BLOCK_PX = 32
_PLAIN = 0.005  # A block whose detail varies less than this shows only noise.
_STILL = 0.85  # The least likeness of a view that has not moved.
_LINED_UP = 0.55  # The least likeness of a view that can be used.
_EVERY_PX = 4
_FITS_PX = 1.5


def _likeness(reference: np.ndarray, image: np.ndarray) -> float:
    """The correlation of fine detail that the best third of the reference's textured blocks reach.

    It is near 1 whatever the light, the arm and the loose things do, and near 0 for another view.
    """

    def blocks(rgb: np.ndarray) -> np.ndarray:
        logs = np.log(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) + np.float32(8))
        detail = cv2.GaussianBlur(logs, (0, 0), 1.2) - cv2.GaussianBlur(logs, (0, 0), 5)
        side = STORED_PX // _BLOCK_PX
        return detail.reshape(side, _BLOCK_PX, side, -1).swapaxes(1, 2).reshape(side**2, -1)

    before, now = blocks(reference), blocks(image)
    texture = np.linalg.norm(before, axis=1)
    correlations = (before * now).sum(axis=1) / (texture * np.linalg.norm(now, axis=1) + 1e-6)
    textured = texture >= min(_PLAIN * _BLOCK_PX, np.quantile(texture, 0.75))
    return float(np.quantile(correlations[textured], 2 / 3))


def _homography(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    before, now = (
        cv2.equalizeHist(cv2.GaussianBlur(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), (0, 0), 0.8))
        for rgb in (reference, image)
    )
    (x, y), _ = cv2.phaseCorrelate(before.astype(np.float32), now.astype(np.float32))
    start = np.tile(np.array([x, y], np.float32), (*before.shape, 1))
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow.setFinestScale(0)
    moves = flow.calc(before, now, start)[::_EVERY_PX, ::_EVERY_PX]
    texture = cv2.cornerMinEigenVal(before, 7)[::_EVERY_PX, ::_EVERY_PX]
    rows, columns = np.nonzero(texture >= np.median(texture))
    places = np.column_stack([columns, rows]) * float(_EVERY_PX)
    found, _ = cv2.findHomography(places, places + moves[rows, columns], cv2.RANSAC, _FITS_PX)
    return np.eye(3) if found is None else found


def alignment(reference: np.ndarray, image: np.ndarray) -> np.ndarray | None:
    """Returns the homography from the reference's pixels to the image's, or None if there is none.

    It is exact for a camera that has turned. For one that has shifted, it holds on the plane that
    fills most of the view, which is the work surface.
    """
    if (unmoved := _likeness(reference, image)) > _STILL:
        return np.eye(3)
    homography = _homography(reference, image)
    moved = _likeness(reference, aligned(image, homography))
    if max(moved, unmoved) < _LINED_UP:
        return None
    return homography if moved > unmoved + 0.05 else np.eye(3)


def in_the_live_view(fractions: np.ndarray, homography: np.ndarray) -> np.ndarray:
    """Takes a place in the demos' view, from 0 to 1 across it, to the same in the live frame."""
    moved = homography @ [*(fractions * STORED_PX), 1]
    return moved[:2] / moved[2] / STORED_PX


def aligned(image: np.ndarray, homography: np.ndarray) -> np.ndarray:
    """Returns the image as the demos' camera would have seen it."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = image.shape[1], image.shape[0]
    return cv2.warpPerspective(
        image, homography, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
