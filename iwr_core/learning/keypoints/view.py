"""Lines a live frame up with the demos' view, in case the camera has been bumped since."""

import cv2
import numpy as np

from iwr_core.data.pixels import STORED_PX

_EVERY_PX = 4
_FITS_PX = 1.0
_LEAST_SHARE = 0.3  # Of the textured places, at least this many must agree on one homography.
_STILL_PX = 0.5


def grey(image: np.ndarray) -> np.ndarray:
    """The image in grey, with its brightness and contrast evened out."""
    return cv2.equalizeHist(cv2.GaussianBlur(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), (0, 0), 0.8))


def alignment(reference: np.ndarray, image: np.ndarray) -> np.ndarray | None:
    """Returns the homography from the reference's pixels to the image's, or None if there is none.

    It is exact for a camera that has turned. For one that has shifted, it holds on the plane that
    fills most of the view, which is the work surface.
    """
    before, now = grey(reference), grey(image)
    (x, y), _ = cv2.phaseCorrelate(before.astype(np.float32), now.astype(np.float32))
    start = np.tile(np.array([x, y], np.float32), (*before.shape, 1))
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow.setFinestScale(0)
    moves = flow.calc(before, now, start)[::_EVERY_PX, ::_EVERY_PX]
    texture = cv2.cornerMinEigenVal(before, 7)[::_EVERY_PX, ::_EVERY_PX]
    rows, columns = np.nonzero(texture >= np.median(texture))
    places, moves = np.column_stack([columns, rows]) * float(_EVERY_PX), moves[rows, columns]
    homography, agree = cv2.findHomography(places, places + moves, cv2.RANSAC, _FITS_PX)
    if homography is None or agree.mean() < _LEAST_SHARE:
        return None
    is_still = np.median(np.linalg.norm(moves[agree[:, 0] > 0], axis=1)) < _STILL_PX
    return np.eye(3) if is_still else homography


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
