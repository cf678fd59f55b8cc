import io
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from iwr_core import IwrError
from iwr_core.data import camera_frames, pixels
from iwr_core.data.store import Store
from iwr_core.data.webcam import Webcam
from iwr_core.reports.overlays import SceneFinder
from iwr_core.robot.rig import Camera
from support import run_iwr

R, G, B = 200, 100, 30
Y, U, V = 121, 82, 177  # the same colour in BT.601's video range


@pytest.mark.parametrize(
    ("encoding", "tile"),
    [
        ("rgb8", [[R, G, B] * 2]),
        ("bgr8", [[B, G, R] * 2]),
        ("rgba8", [[R, G, B, 255] * 2]),
        ("bgra8", [[B, G, R, 255] * 2]),
        ("yuyv", [[Y, U, Y, V]]),
        ("yuv422_yuy2", [[Y, U, Y, V]]),
        ("yuv422", [[U, Y, V, Y]]),
        ("bayer_rggb8", [[R, G], [G, B]]),
        ("bayer_bggr8", [[B, G], [G, R]]),
        ("bayer_gbrg8", [[G, B], [R, G]]),
        ("bayer_grbg8", [[G, R], [B, G]]),
    ],
)
def test_each_encoding_gives_the_same_colour_even_with_padded_rows(encoding, tile):
    rows = np.pad(np.tile(np.uint8(tile), (16 // len(tile), 16)), [(0, 0), (0, 8)])
    image = pixels.decode(camera_frames.from_raw(rows.tobytes(), encoding, 32, 16, rows.shape[1]))
    assert image.shape == (16, 32, 3)
    assert_allclose(image[4:-4, 4:-4].mean(axis=(0, 1)), [R, G, B], atol=4)


def test_frames_that_cannot_be_read_are_named_and_png_becomes_jpeg():
    with pytest.raises(IwrError, match="'16UC1'"):
        camera_frames.from_raw(bytes(8), "16UC1", 2, 2, 4)
    with pytest.raises(IwrError, match="do not make 640 x 480"):
        camera_frames.from_raw(bytes(8), "rgb8", 640, 480, 1920)
    Image.new("RGB", (8, 8), (R, G, B)).save(png := io.BytesIO(), "PNG")
    jpeg = camera_frames.from_compressed(png.getvalue())
    assert Image.open(io.BytesIO(jpeg)).format == "JPEG"
    assert camera_frames.from_compressed(jpeg) is jpeg


def test_a_picture_that_repeats_for_a_second_is_frozen():
    watch = camera_frames.FreezeWatch()
    frames = [(b"a", 0), (b"a", 0.9), (b"a", 1.1), (b"b", 1.2)]
    assert [watch.is_frozen(*frame) for frame in frames] == [False, False, True, False]


class FakeCapture:
    """A 640 x 480 camera with no focus control. No real V4L2 device has been opened by a test."""

    def __init__(self, path, api):
        assert api == cv2.CAP_V4L2
        self.values = {cv2.CAP_PROP_FRAME_WIDTH: 640, cv2.CAP_PROP_FRAME_HEIGHT: 480}
        self.values |= {cv2.CAP_PROP_EXPOSURE: 156, cv2.CAP_PROP_AUTO_EXPOSURE: 3}
        self.frames, FakeCapture.last = [np.full((480, 640, 3), (B, G, R), np.uint8)], self
        self.isOpened = self.grab = self.release = lambda: True

    def get(self, key):
        return self.values.get(key, -1)

    def set(self, key, value):
        if known := key in (cv2.CAP_PROP_EXPOSURE, cv2.CAP_PROP_AUTO_EXPOSURE):
            self.values[key] = value
        return known

    def read(self):
        return (True, self.frames.pop()) if self.frames else (False, None)


def test_a_webcam_gives_rgb_locks_what_it_can_and_says_when_it_is_gone(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", FakeCapture)
    Path("video0").touch()
    webcam = Webcam(Camera(device="video0"))
    assert_allclose(pixels.decode(webcam.read()).mean(axis=(0, 1)), [R, G, B], atol=2)
    assert webcam.lock() == {"exposure": 156}
    with pytest.raises(IwrError, match="Check its cable"):
        webcam.read()
    Webcam(Camera(device="video0", exposure=90))
    assert [
        FakeCapture.last.get(k) for k in (cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_EXPOSURE)
    ] == [1, 90]
    with pytest.raises(IwrError, match="gives 640 x 480, not 1280 x 480"):
        Webcam(Camera(device="video0", width_px=1280))


def test_opencv_itself_refuses_what_is_no_camera():
    with pytest.raises(IwrError, match="does not open"):
        Webcam(Camera(device="/dev/null"))


def test_the_nearest_overlay_is_the_same_real_scene_in_other_light(palo, octo):
    run_iwr("import", octo, palo / "traj1", "--out", "prior")
    finder = SceneFinder(store := Store(Path("prior")))
    dim = pixels.decode((palo / "traj0/images0/im_0.jpg").read_bytes()) // 2
    nearest = finder.nearest(pixels.encode(dim), 4)
    assert (store.entries[nearest[0]].name, len(set(nearest))) == ("traj1", 4)
