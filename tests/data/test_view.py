"""A bumped camera, on real frames of one desk with different things on it."""

import cv2
import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.data import pixels
from iwr_core.data.view import alignment, in_the_live_view


def first_frame(episode):
    return pixels.decode(pixels.to_stored(episode.frame(0)))


@pytest.fixture(scope="module")
def frames(palo):
    return [first_frame(demo) for demo in open_dataset(palo)]


def test_other_things_and_dimmer_light_are_not_a_bump(frames):
    assert (alignment(frames[1], (frames[2] * 0.7).astype(np.uint8)) == np.eye(3)).all()


def test_a_bump_is_measured_to_within_two_pixels(frames):
    bump = cv2.getRotationMatrix2D((128, 128), 3, 1.02) + np.array([[0, 0, 9], [0, 0, -6]])
    bumped = cv2.warpAffine(frames[2], bump, (256, 256), borderMode=cv2.BORDER_REFLECT)
    homography = alignment(frames[1], bumped)
    for place in np.array([[0.3, 0.6], [0.7, 0.7]]):
        seen_px = 256 * in_the_live_view(place, homography)
        assert seen_px == pytest.approx(bump @ [*(256 * place), 1], abs=2)


def test_another_view_or_a_covered_lens_does_not_line_up(frames, octo):
    for other in (first_frame(next(iter(open_dataset(octo)))), np.zeros_like(frames[0])):
        assert alignment(frames[1], other) is None
