import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

from data.helpers import info
from iwr_core import open_dataset
from support import run_iwr


@pytest.fixture
def pusht(samples):
    return samples / "pusht/pusht_cchi_v7_replay.zarr"


def write(ends=(3, 7), **arrays):
    """Writes a buffer with zarr itself, in chunks that do not line up with the episodes."""
    arrays = {"state": np.ones((7, 2)), "action": np.arange(1.0, 8)[:, None]} | arrays
    named = {f"data/{name}": values for name, values in arrays.items() if values is not None}
    for name, values in (named | {"meta/episode_ends": np.array(ends)}).items():
        shape = {"shape": values.shape, "chunks": (2, *values.shape[1:]), "dtype": values.dtype}
        version = {"zarr_format": 2} if zarr.__version__ >= "3" else {}
        zarr.open_array(f"b.zarr/{name}", mode="w", **shape, **version)[:] = values
    return Path("b.zarr")


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_the_human_demos_of_push_t_have_their_published_numbers_before_and_after_import(pusht):
    assert "206 episodes, 25,650 steps" in run_iwr("import", pusht.parent, "--out", "store").out
    for episodes in map(list, map(open_dataset, (pusht, "store"))):
        assert [len(episode) for episode in episodes[:3]] == [161, 118, 141]
        assert episodes[0].states[0] == pytest.approx([222, 97, 222.99382, 381.59903, 3.008], 1e-4)
        assert episodes[1].actions[0].tolist() == [111, 270]
        sums = sum(episode.actions.astype(float).sum(axis=0) for episode in episodes)
        assert sums.tolist() == [5_854_347, 7_540_820]
    assert "only a part of a data set" in run_iwr("info", pusht / "data/state", fails=True).err


@pytest.mark.parametrize(("kind", "white"), [("uint8", 255), ("float32", 255), ("float32", 1)])
def test_each_step_has_its_own_frame_however_the_pixels_are_stored(kind, white):
    levels = np.arange(1, 8) * 30
    frames = np.broadcast_to((levels * white / 255)[:, None, None, None], (7, 16, 16, 3))
    episodes = list(open_dataset(write(img=frames.astype(kind))))
    assert [e.image(t)[0, 0, 0] for e in episodes for t in range(len(e))] == levels.tolist()
    assert [e.actions[:, 0].tolist() for e in episodes] == [[1, 2, 3], [4, 5, 6, 7]]


def test_with_no_array_named_state_it_lists_those_that_there_are():
    path = write(state=None, robot_eef_pose=np.ones((7, 6)), keypoint=np.ones((7, 9, 2)))
    said = run_iwr("import", path, "--out", "store", fails=True).err
    assert "keypoint (18), robot_eef_pose (6)" in said
    assert "state     24: " in run_iwr("info", path, "--state", "keypoint,robot_eef_pose").out


def test_the_rate_is_measured_or_asked_for_and_never_assumed(pusht):
    assert info(pusht)["kinds"][0]["rate_hz"] == 10
    assert "Give that with --rate" in run_iwr("import", write(), "--out", "a", fails=True).err
    assert "--rate" in run_iwr("teach", "--demos", "b.zarr", "--rule=none", fails=True).err
    assert np.isnan(next(iter(open_dataset("b.zarr"))).rate_hz)
    run_iwr("import", "b.zarr", "--rate", 60, "--out", "a")
    assert info("a")["kinds"][0]["rate_hz"] == 60
    assert info(write(timestamp=1.7e9 + np.arange(7) / 30))["kinds"][0]["rate_hz"] == 30


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: write(ends=(3, 9)), "7 rows of state, but its episodes end at 9"),
        (lambda: write(ends=(5, 3, 7)), "does not rise"),
        (lambda: write(action=np.ones((6, 1))), "6 rows of action"),
        (lambda: Path("b.zarr/data/action/1.0").unlink(), "lacks 1 of its chunks"),
        (lambda: Path("b.zarr/meta/episode_ends/.zarray").unlink(), "Copy the hidden files too"),
        (lambda: Path("b.zarr/data/state/.zarray").write_text("{"), ".zarray is damaged"),
        (lambda: shutil.rmtree("b.zarr/data/action"), "Unknown action column 'action'"),
        (lambda: edit(Path("b.zarr/data/state/.zarray"), chunks=[10**9, 2]), "chunks of over"),
    ],
)
def test_a_buffer_that_does_not_add_up_is_refused(damage, message):
    write()
    damage()
    assert message in run_iwr("import", "b.zarr", "--out", "store", fails=True).err


def test_a_damaged_chunk_costs_only_its_episode(caplog):
    (write() / "data/action/3.0").write_bytes(b"not a chunk")
    assert [len(episode) for episode in open_dataset("b.zarr")] == [3]
    assert "skipped b.zarr/1: b.zarr is damaged" in caplog.text


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    "header", [{"compressor": {"id": "pickle"}}, {"filters": [{"id": "pickle"}]}]
)
def test_a_pickled_array_is_never_run(header):
    edit(write() / "data/state/.zarray", **{"compressor": None} | header)
    Path("b.zarr/data/state/0.0").write_bytes(pickle.dumps(Trap()))
    assert "encoded with pickle" in run_iwr("info", "b.zarr", fails=True).err
    assert not Path("ran").exists()
