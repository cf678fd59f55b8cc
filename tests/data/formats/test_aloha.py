"""The files are made up, after the layout that Mobile ALOHA's recorder writes."""

from pathlib import Path

import cv2
import h5py
import numpy as np
import pytest

from data.helpers import info
from iwr_core import open_dataset
from support import run_iwr

RED = np.full((24, 32, 3), (200, 20, 20), np.uint8)


def write_episode(path, compress):
    path.parent.mkdir(parents=True, exist_ok=True)
    jpeg = np.pad(cv2.imencode(".jpg", RED)[1].ravel(), (0, 500))
    with h5py.File(path, "w") as file:
        file["observations/qpos"] = file["action"] = np.arange(42.0).reshape(3, 14)
        file["base_action"] = np.ones((3, 2))
        for camera in ("cam_left_wrist", "cam_high"):
            file[f"observations/images/{camera}"] = [jpeg if compress else RED] * 3


def test_padded_jpeg_has_the_colours_of_raw_frames_and_a_damaged_file_is_named():
    write_episode(Path("data/wipe_wine/episode_0.hdf5"), compress=False)
    write_episode(whole := Path("data/wipe_wine/episode_1.hdf5"), compress=True)
    whole.with_stem("episode_2").write_bytes(whole.read_bytes()[:900])
    said = run_iwr("import", "data", "--all-cameras", "--out", "store").err
    assert "skipped wipe_wine/episode_2.hdf5" in said
    for episode in (episodes := list(open_dataset("store"))):
        assert (episode.instruction, [*episode.cameras]) == ("wipe wine", ["main", "wrist"])
        np.testing.assert_allclose(episode.image(2)[9, 9], RED[0, 0], atol=4)
    assert len(episodes) == 2


def test_a_mobile_robots_base_is_part_of_its_action():
    write_episode(path := Path("episode_0.hdf5"), compress=False)
    (episode,) = open_dataset(path)
    assert episode.actions[0, 13:].tolist() == [13, 1, 1]
    (kind,) = info(path, "--action", "action", "--rate", 25)["kinds"]
    assert (len(kind["action_names"]), kind["rate_hz"]) == (14, 25)


@pytest.mark.parametrize("kind", ["S", "V", "variable"])
def test_jpeg_files_may_be_strings_or_of_variable_length(kind):
    write_episode(path := Path("episode_0.hdf5"), compress=True)
    jpeg = cv2.imencode(".jpg", RED)[1].ravel()
    with h5py.File(path, "a") as file:
        del (images := file["observations/images"])["cam_high"]
        if kind == "variable":
            rows = images.create_dataset("cam_high", (3,), h5py.vlen_dtype(np.uint8))
            rows[0] = rows[1] = rows[2] = jpeg
        else:
            images["cam_high"] = np.array([jpeg.tobytes()] * 3, f"{kind}{len(jpeg) + 9}")
    (episode,) = open_dataset(path)
    np.testing.assert_allclose(episode.image(2)[9, 9], RED[0, 0], atol=4)


def test_a_depth_cameras_colours_are_kept_and_its_depth_is_not():
    write_episode(path := Path("episode_0.hdf5"), compress=False)
    with h5py.File(path, "a") as file:
        for name in ("depth_camera", "cam_high_depth"):
            file[f"observations/images/{name}"] = [RED] * 3
        file["observations/images/depth_camera_range"] = np.ones((3, 24, 32), np.uint16)
    assert info(path)["cameras"] == ["depth_camera", "main", "wrist"]
