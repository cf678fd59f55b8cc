import fcntl
import io
import time
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from data.recording.v4l2 import C920, COLOUR, Devices
from iwr_core import IwrError
from iwr_core.data import pixels
from iwr_core.data.recording import camera_frames, webcam
from iwr_core.data.recording.camera_feed import Feed, WebcamFeed
from iwr_core.data.recording.webcam import Webcam
from iwr_core.data.store.store import Store
from iwr_core.retrieval.report.overlays import SceneFinder
from iwr_core.robot.rig import Camera
from support import flat_jpeg, run_iwr, wait_until

R, G, B = COLOUR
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
    with pytest.raises(IwrError, match="cannot be decoded"):
        camera_frames.from_compressed(flat_jpeg(90, (480, 640))[:2000])
    Image.new("I;16", (8, 8), 900).save(depth := io.BytesIO(), "PNG")
    with pytest.raises(IwrError, match="depth, not colour"):
        camera_frames.from_compressed(depth.getvalue())


@pytest.fixture
def passed():
    return []


@pytest.fixture
def feed(passed):
    return Feed(Camera(topic="/image"), 0.25, lambda *frame: passed.append(frame), now_s=0.0)


def test_a_repeated_frame_is_dropped_at_once_and_named_when_it_holds_the_arm(feed, passed):
    first, second = flat_jpeg(10), flat_jpeg(20)
    for now_s in (1.0, 1.03, 1.2):
        feed.offer(first, 0.0, now_s)
    assert (passed, feed.fault(1.24)) == ([(first, 0.0)], None)
    assert "frozen" in feed.fault(1.26)
    feed.offer(second, 0.0, 1.3)
    assert (len(passed), feed.fault(1.3)) == (2, None)
    assert "nothing comes from /image" in feed.fault(1.56)


def test_a_camera_has_time_to_start(feed):
    assert (feed.fault(3.9), "nothing comes" in feed.fault(4.1)) == (None, True)


def test_a_late_frame_is_never_passed_on_as_new_unless_its_clock_is_another(feed, passed):
    for step, age_s in enumerate([0.6, 0.05, 0.2, 0.6, 0.6]):
        feed.offer(flat_jpeg(10 * step), age_s, step / 5)
    assert [age_s for _, age_s in passed] == [0.0, 0.05, 0.2]
    assert "come late" in feed.fault(0.8)
    feed.offer(flat_jpeg(99), 1e9, 1.0)
    assert passed[-1] == (flat_jpeg(99), 0.0)


def test_the_size_and_rate_that_really_arrive_are_compared_with_the_rig_files(feed):
    def play(size, rate_hz, from_s):
        frames = flat_jpeg(10, size), flat_jpeg(20, size)
        for step in range(3 * rate_hz + 1):
            feed.offer(frames[step % 2], 0.0, from_s + step / rate_hz)

    play((480, 640), 30, 0)
    assert (feed.delivered, feed.wrong_size, feed.wrong_rate) == ((640, 480, 30), None, None)
    play((720, 1280), 15, 10)  # The stall before it is no part of its rate.
    assert feed.delivered == (1280, 720, 15)
    assert "gives 1280 x 720, and the rig file says 640 x 480" in feed.wrong_size
    assert "gives 15 frames a second, and the rig file says 30" in feed.wrong_rate


@pytest.fixture
def devices(monkeypatch):
    devices = Devices()
    monkeypatch.setattr(cv2, "VideoCapture", devices.open)
    monkeypatch.setattr(fcntl, "ioctl", devices.ioctl)
    monkeypatch.setattr(webcam, "DEV", Path())
    return devices


def test_a_webcam_gives_rgb_locks_what_it_can_and_says_when_it_is_gone(devices):
    device = devices.plug_in("video0")
    camera = Webcam(Camera(device="video0"))
    device.empty_frames, device.queued_s = 2, 0.5
    assert_allclose(pixels.decode(camera.read()).mean(axis=(0, 1)), [R, G, B], atol=3)
    assert camera.age_s > 0.4
    assert camera.lock() == {"exposure": 156}
    with pytest.raises(IwrError, match="Close what else uses it"):
        Webcam(Camera(device="video0"))
    device.empty_frames = 3
    with pytest.raises(IwrError, match="broken frames"):
        camera.read()
    device.plugged_in = False
    with pytest.raises(IwrError, match="stopped sending"):
        camera.read()


def test_a_webcam_is_set_as_the_rig_file_says_or_refused(devices):
    device, full_hd = devices.plug_in("video0"), {"width_px": 1920, "height_px": 1080}
    camera = Webcam(Camera(device="video0", exposure=90, **full_hd))
    assert (device.user.format, device.user.get(cv2.CAP_PROP_FPS)) == ("MJPG", 30)
    assert device.controls == {cv2.CAP_PROP_AUTO_EXPOSURE: 1, cv2.CAP_PROP_EXPOSURE: 90}
    camera.close()
    device.formats, device.has_bandwidth = {"YUYV": C920["YUYV"]}, False
    for settings, message in [
        ({"width_px": 800}, "gives 640 x 480, not 800 x 480"),
        (full_hd, "only 5 frames a second"),
        ({"focus": 30}, "does not take focus: 30"),
        ({}, "USB port of its own"),
    ]:
        with pytest.raises(IwrError, match=message):
            Webcam(Camera(device="video0", **settings))
        assert device.user is None


def test_a_pulled_cable_is_named_and_the_camera_comes_back(devices, passed):
    device = devices.plug_in("video0")
    feed = WebcamFeed(Camera(device="video0"), 0.25, lambda *frame: passed.append(frame))
    try:
        wait_until(lambda: passed, "a frame")
        device.plugged_in = False
        wait_until(lambda: device.user is None, "the device to be let go")
        wait_until(lambda: "video0" in str(feed.fault(time.monotonic())), "the fault")
        passed.clear()
        device.plugged_in = True
        wait_until(lambda: passed, "a frame")
    finally:
        feed.close()


def test_only_colour_cameras_are_found_by_names_that_last(devices):
    """A RealSense's by-id name goes to its depth or its colour, whichever comes up last."""
    mode = {(640, 480): (30,)}
    nodes = [
        ({"Z16 ": mode}, "1:1.0-video-index0", "RealSense-video-index0"),
        ({}, "1:1.0-video-index1", "RealSense-video-index1"),
        (dict.fromkeys(("GREY", "UYVY", "Y8I "), mode), "1:1.0-video-index2", None),
        ({"YUYV": mode}, "1:1.3-video-index0", None),
        (C920, "2:1.0-video-index0", "C920-video-index0"),
        ({}, "2:1.0-video-index1", "C920-video-index1"),
    ]
    Path("v4l/by-id").mkdir(parents=True), Path("v4l/by-path").mkdir()
    for number, (formats, port, name) in enumerate(nodes):
        devices.plug_in(f"video{number}", formats)
        for link in (f"by-path/usb-0:{port}", *([f"by-id/{name}"] if name else [])):
            Path("v4l", link).symlink_to(f"../../video{number}")
    found = ["v4l/by-path/usb-0:1:1.3-video-index0", "v4l/by-id/C920-video-index0"]
    assert webcam.find_devices() == found
    Path("v4l/by-id/RealSense-video-index0").unlink()
    Path("v4l/by-id/RealSense-video-index0").symlink_to("../../video3")
    assert webcam.find_devices() == found
    for node in ("video0", "video2"):
        with pytest.raises(IwrError, match=r"depth or infrared\. Use one of: .*3-video-index0"):
            Webcam(Camera(device=node))


def test_opencv_itself_refuses_what_is_no_camera():
    with pytest.raises(IwrError, match="does not open"):
        Webcam(Camera(device="/dev/null"))


def test_the_nearest_overlay_is_the_same_real_scene_in_other_light(palo, octo):
    run_iwr("import", octo, palo / "traj1", "--out", "prior")
    finder = SceneFinder(store := Store(Path("prior")))
    dim = pixels.decode((palo / "traj0/images0/im_0.jpg").read_bytes()) // 2
    nearest = finder.nearest(pixels.encode(dim), 4)
    assert (store.entries[nearest[0]].name, len(set(nearest))) == ("traj1", 4)
