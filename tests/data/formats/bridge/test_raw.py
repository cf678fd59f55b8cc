"""The release's tree is built here from its description. It was never checked on a real one."""

import json
import os
import pickle
import shutil
from collections import defaultdict, deque

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from data.helpers import info
from iwr_core import IwrError, open_dataset
from iwr_core.data import pixels
from iwr_core.data.labels import label
from support import flat_jpeg, run_iwr, write_raw_episode

DATED = "2023-03-01_10-00-00/raw/traj_group0"


def test_real_episodes_have_their_known_values(palo):
    episodes = list(open_dataset(palo))
    first = episodes[0]
    assert [len(episode.actions) for episode in episodes] == [135, 128, 122]
    assert [int((episode.actions[:, 6] == 0).sum()) for episode in episodes] == [55, 45, 47]
    assert first.instruction == "open the drawer and put the purple thing in it"
    state = [0.255921, -0.000756, 0.141312, -0.010102, -0.032503, -0.138246, 1.00015]
    command = [0.008115, 0.009497, -0.006883, 0.016752, 0.015687, -0.10369, 1]
    reached = [-0.001353, -0.000008, -0.005393, -0.00309, 0.021252, 0.000068, 1]
    assert_allclose(
        [first.states[0], first.commands[1], first.actions[1]], [state, command, reached], atol=5e-6
    )
    assert (first.image(10) == np.asarray(Image.open(palo / "traj0/images0/im_10.jpg"))).all()
    with pytest.raises(IndexError):
        first.image(135)


def test_one_episode_is_a_source_too(palo):
    assert [(e.name, len(e)) for e in open_dataset(palo / "traj1")] == [("traj1", 128)]


def test_labels_wrap_angles_and_decide_the_gripper_by_what_follows():
    states = np.zeros((7, 7))
    states[:2, 5] = 3.1, -3.1
    labels = label(states, np.array([1, 0.7, 0.02, 0.3, 0.99, 0.4]))
    assert labels[0, 5] == pytest.approx(2 * np.pi - 6.2)
    assert labels[:, 6].tolist() == [1, 0, 0, 1, 1, 0]


def test_the_pixel_chain_squashes_with_antialiased_lanczos_and_is_applied_once(palo):
    path = palo / "traj0/images0/im_0.jpg"
    stored = pixels.to_stored(path.read_bytes())
    expected = Image.open(path).resize((256, 256), Image.Resampling.LANCZOS)
    assert np.abs(pixels.decode(stored) - np.asarray(expected, float)).mean() < 2.5
    assert pixels.to_stored(stored) == stored
    for side in (64, 224):
        small = np.asarray(expected.resize((side, side), Image.Resampling.LANCZOS), float)
        assert np.abs(pixels.to_model(stored, side) - small).mean() < 3.5


def test_match_looks_at_the_path_below_the_root(tmp_path):
    root = tmp_path / "sink_data"
    write_raw_episode(root / "raw/bridge_data_v1/berkeley/toysink1/put_corn" / DATED / "traj0")
    write_raw_episode(root / "raw/bridge_data_v2/toykitchen4/Put_In_SINK/00" / DATED / "traj0")
    write_raw_episode(root / "raw/icra/a/b/c" / DATED / "traj0", instruction="to the sink")
    assert info(root)["episodes"] == 3
    assert info(root, "--match", "sink")["instructions"] == {"put it down": 2}
    assert (
        "No episode of sink_data matches 'oven'"
        in run_iwr("import", root, "--match", "oven", "--out", "s", fails=True).err
    )


def test_match_falls_back_to_instructions_where_there_are_no_task_folders(palo):
    result = run_iwr("info", palo, "--match", "Drawer", "--json")
    assert json.loads(result.out)["steps"] == 385
    assert "matched against instructions" in result.err
    assert info(palo, "--match", "sink")["episodes"] == 0


def test_old_recordings_have_their_camera_lag_shifted_out(tmp_path):
    states, commands = write_raw_episode(
        tmp_path / "task/2021-07-22_09-00-00/raw/traj_group0/traj0"
    )
    (episode,) = open_dataset(tmp_path / "task")
    assert_allclose(episode.states, states[1:-1])
    assert_allclose(episode.commands, commands[:-1])
    assert episode.image(0).mean() == pytest.approx(10, abs=1)


def test_the_fixed_camera_is_found_by_its_topic(tmp_path):
    write_raw_episode(tmp_path / "task" / DATED / "traj0", cameras=2)
    topics = [{"name": "/wrist/image_raw"}, {"name": "/D435/color/image_raw"}]
    config = {"agent": {"env": ["WidowX", {"camera_topics": topics}]}}
    (tmp_path / "task/2023-03-01_10-00-00/config.json").write_text(json.dumps(config))
    run_iwr("import", "task", "--out", "store", "--all-cameras")
    (episode,) = open_dataset("store")
    assert episode.image(1).mean() == pytest.approx(110, abs=1)
    assert episode.image(1, "wrist").mean() == pytest.approx(10, abs=1)


@pytest.mark.parametrize(
    "content",
    [
        "wipe the café\nconfidence: 1\nanother\n".encode(),
        "confidence: 0.9\r\n\r\n wipe the café \r\n".encode("utf-8-sig"),
        "wipe the café".encode("utf-16"),
        "wipe\N{NO-BREAK SPACE}the  café\0".encode(),
        "wipe the café".encode("cp1252"),
    ],
)
def test_instructions_are_read_however_they_were_saved(tmp_path, content):
    write_raw_episode(tmp_path / "traj0")
    (tmp_path / "traj0/lang.txt").write_bytes(content)
    assert next(iter(open_dataset("traj0"))).instruction == "wipe the café"


def test_an_instruction_that_cannot_be_decoded_is_named_with_the_fix(tmp_path):
    write_raw_episode(tmp_path / "traj0")
    (tmp_path / "traj0/lang.txt").write_bytes("wipe the café".encode("utf-16")[:-1])
    error = run_iwr("info", "traj0", fails=True).err
    assert "lang.txt is not valid text (truncated data). Save it as UTF-8." in error


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_bare_arrays_and_every_pickle_protocol_are_read(tmp_path, protocol):
    _, commands = write_raw_episode(tmp_path / "traj0")
    (tmp_path / "traj0/policy_out.pkl").write_bytes(pickle.dumps(list(commands), protocol))
    assert_allclose(next(iter(open_dataset("traj0"))).commands, commands)


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("made by a pickle",)


class Stamp:
    """Like a ROS time, which Bridge's recorder can leave among its observations."""

    def __init__(self):
        self.secs = 1


@pytest.mark.parametrize("protocol", [0, 2, 4, 5])
def test_what_is_never_read_may_be_anything_and_is_never_run(tmp_path, protocol):
    write_raw_episode(tmp_path / "traj0")
    (before,) = open_dataset("traj0")
    unread = [Stamp(), Stamp, MakesAFolder(), deque([1]), defaultdict(list, a=[1]), {Stamp()}]
    unread += [np.datetime64("2021"), np.zeros(2, "M8[s]"), np.zeros(2, [("a", "f4"), ("b", "O")])]
    observed = pickle.loads((tmp_path / "traj0/obs_dict.pkl").read_bytes()) | {"unread": unread}
    outputs = [{"actions": command, "stamp": Stamp()} for command in before.commands]
    (tmp_path / "traj0/obs_dict.pkl").write_bytes(pickle.dumps(observed, protocol))
    (tmp_path / "traj0/policy_out.pkl").write_bytes(pickle.dumps(outputs, protocol))
    (after,) = open_dataset("traj0")
    assert_allclose(after.states, before.states)
    assert_allclose(after.commands, before.commands)
    assert not (tmp_path / "made by a pickle").exists()


def with_states(value):
    return lambda f: (f / "obs_dict.pkl").write_bytes(pickle.dumps({"full_state": value}))


DAMAGE = {
    "data.formats.bridge.test_raw.Stamp": with_states([[Stamp()] * 7] * 5),
    "it holds an array of dates": with_states(np.zeros((5, 7), "M8[s]")),
    "only NumPy arrays": lambda f: (f / "obs_dict.pkl").write_bytes(pickle.dumps(MakesAFolder())),
    "obs_dict.pkl cannot be read": lambda f: (f / "obs_dict.pkl").write_bytes(b""),
    "policy_out.pkl: No such file": lambda f: (f / "policy_out.pkl").unlink(),
    "lack full_state": lambda f: (f / "obs_dict.pkl").write_bytes(pickle.dumps([1])),
    "4 frames for 5 states": lambda f: (f / "images0/im_2.jpg").unlink(),
    "no images": lambda f: shutil.rmtree(f / "images0"),
    "neither JPEG nor PNG": lambda f: (f / "images0/im_2.jpg").write_bytes(b"no"),
    "cannot be decoded": lambda f: (f / "images0/im_2.jpg").write_bytes(flat_jpeg(9)[:-8]),
    "NaN": lambda f: (f / "policy_out.pkl").write_bytes(pickle.dumps(np.full((4, 7), np.nan))),
    "not (n + 1, 7)": lambda f: (f / "policy_out.pkl").write_bytes(pickle.dumps(np.ones((3, 7)))),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_a_bad_episode_is_named_and_the_rest_are_imported(tmp_path, reason):
    for number in range(3):
        write_raw_episode(tmp_path / f"raw/traj{number}", seed=number)
    (tmp_path / "raw/traj0/images0/._im_0.jpg").write_bytes(b"a Mac's")
    DAMAGE[reason](tmp_path / "raw/traj1")
    result = run_iwr("import", "raw", "--out", "store")
    assert "skipped traj1" in result.err
    assert [episode.name for episode in open_dataset("store")] == ["traj0", "traj2"]
    assert reason in info("store")["skipped"][0]["reason"]
    assert not (tmp_path / "made by a pickle").exists()


def test_paths_that_hold_no_episodes_say_what_is_wrong(tmp_path):
    write_raw_episode(tmp_path / "raw/traj0")
    (tmp_path / "other/deeper").mkdir(parents=True)
    (tmp_path / "other/deeper/loop").symlink_to(tmp_path / "other")
    for path, message in {
        "nowhere": "does not exist",
        "other": "no episodes",
        "raw/traj0/images0": "above it",
    }.items():
        with pytest.raises(IwrError, match=message):
            open_dataset(path)
