"""The pictures are encoded by OpenCV, and labelled as image_transport's publishers label them."""

import gzip
import struct

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core import IwrError
from iwr_core.data import pixels
from iwr_core.data.recording import camera_frames

COLOUR = {"r": 200, "g": 90, "b": 30}
PATTERNS = ("rggb", "bggr", "gbrg", "grbg")


def mosaic(pattern, bits):
    tile = np.reshape([COLOUR[letter] for letter in pattern], (2, 2))
    return np.tile(tile << (bits - 8), (8, 8)).astype(f"uint{bits}")


def assert_colour(jpeg):
    assert_allclose(pixels.decode(jpeg)[8, 8], [*COLOUR.values()], atol=4)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("order", "<>")
def test_a_raw_mosaic_of_16_bits_in_either_byte_order(pattern, order):
    data = mosaic(pattern, 16).astype(f"{order}u2").tobytes()
    assert_colour(camera_frames.from_raw(data, f"bayer_{pattern}16", 16, 16, 32, order == ">"))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(
    ("bits", "codec", "target"),
    [(8, "png", ""), (16, "png", ""), (8, "jpeg", ""), (8, "jpeg", "bayer_{}8")],
)
def test_a_compressed_mosaic_gets_its_colours(pattern, bits, codec, target):
    data = cv2.imencode(f".{codec}", mosaic(pattern, bits))[1].tobytes()
    format = f"bayer_{pattern}{bits}; {codec} compressed {target.format(pattern)}"
    assert_colour(camera_frames.from_compressed(data, format))


def test_a_bayer_camera_whose_picture_already_has_colours_is_left_alone():
    data = cv2.imencode(".jpg", np.full((16, 16, 3), (30, 90, 200), np.uint8))[1].tobytes()
    assert camera_frames.from_compressed(data, "bayer_rggb8; jpeg compressed bgr8") is data


def test_a_grey_copy_of_a_colour_camera_is_refused_and_a_grey_camera_is_not():
    data = cv2.imencode(".jpg", np.full((16, 16), 99, np.uint8))[1].tobytes()
    for encoding in ("yuv422_yuy2", "bayer_rggb8"):
        with pytest.raises(IwrError, match="grey copy"):
            camera_frames.from_compressed(data, f"{encoding}; jpeg compressed mono8")
    assert camera_frames.from_compressed(data, "mono8; jpeg compressed mono8") is data


def test_the_zstd_transport():
    rows = np.full((16, 16, 3), (30, 90, 200), np.uint8).tobytes()
    data = struct.pack("<IIBII", 16, 16, 0, 48, 4) + b"bgr8" + gzip.compress(rows)
    assert_colour(camera_frames.from_compressed(data, "zstd"))
    for damaged in (data[:9], data[:21] + b"not gzip", b"\xff" * 4 + data[4:]):
        with pytest.raises(IwrError, match="cannot be decoded"):
            camera_frames.from_compressed(damaged, "zstd")
