import json
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwr_core import IwrError, open_dataset
from iwr_core.common.files import locked
from iwr_core.data import pixels
from iwr_core.data.store.scaling import Scale
from iwr_core.data.store.steps import Steps, Window
from iwr_core.data.store.store import Store
from support import IWR, run_iwr, wait_until, write_raw_episode


@pytest.fixture
def store(tmp_path):
    for number, steps in enumerate([3, 5]):
        write_raw_episode(tmp_path / f"my données/traj{number}", steps, seed=number)
    run_iwr("import", "my données", "--out", "store")
    return Path("store")


def test_a_store_holds_what_its_sources_do(palo, octo):
    run_iwr("import", palo / "traj2", octo, "--out", "store")
    originals = [*open_dataset(palo / "traj2"), *open_dataset(octo)]
    stored = list(open_dataset("store"))
    assert [e.name for e in stored[:2]] == ["traj2", f"octo/{originals[1].name}"]
    for ours, original in zip(stored, originals, strict=True):
        assert ours.instruction == original.instruction
        for name in ("states", "actions", "commands"):
            assert_array_equal(getattr(ours, name), getattr(original, name))
        assert ours.frame(-1) == pixels.to_stored(original.frame(-1))


def test_a_shard_opens_in_plain_arrow(store):
    table = pa.ipc.open_file(store / "shard-00001.arrow").read_all()
    assert table.num_rows == 5
    assert pixels.decode(table["frames"][2][0].as_py()).mean() == pytest.approx(20, abs=1)


def test_a_killed_import_resumes_to_the_same_store(tmp_path):
    for number in range(24):
        write_raw_episode(tmp_path / f"raw/traj{number}", steps=20, seed=number)
    process = subprocess.Popen([*IWR, "import", "raw", "--out", "cut"])
    wait_until(lambda: list(Path("cut").glob("shard-*.json")), "a first shard")
    process.kill()
    process.wait()
    assert "unfinished" in run_iwr("info", "cut", fails=True).err
    assert (
        "unfinished import of other data"
        in run_iwr("import", "raw/traj0", "--out", "cut", fails=True).err
    )
    finished = next(Path("cut").glob("shard-*.json")).with_suffix(".arrow")
    written = finished.stat().st_mtime_ns
    run_iwr("import", "raw", "--out", "cut")
    run_iwr("import", "raw", "--out", "whole")
    assert finished.stat().st_mtime_ns == written
    files = [{p.name: p.read_bytes() for p in Path(name).iterdir()} for name in ("cut", "whole")]
    assert files[0] == files[1]


def test_nothing_is_overwritten(store, tmp_path):
    assert "2 episodes, 8 steps" in run_iwr("import", "my données", "--out", "store").out
    assert (
        "another store" in run_iwr("import", "my données/traj0", "--out", "store", fails=True).err
    )
    assert "other files" in run_iwr("import", "store", "--out", "my données", fails=True).err
    with locked(tmp_path / "busy"):
        assert "Another IWR process" in run_iwr("import", "store", "--out", "busy", fails=True).err


def test_two_sources_may_name_their_episodes_alike(tmp_path):
    for seed, name in enumerate(["a/demos", "b/demos"]):
        write_raw_episode(tmp_path / name / "traj0", seed=seed)
    run_iwr("import", "a/demos", "b/demos", "--out", "store")
    assert [e.name for e in open_dataset("store")] == ["demos-1/traj0", "demos-2/traj0"]


@pytest.mark.parametrize("damage", ["frame", "number", "cut", "missing"])
def test_damage_to_a_shard_is_noticed(store, damage):
    shard, opened = store / "shard-00000.arrow", Store(store)
    episode = opened.episode(opened.entries[0])
    content, marks = (
        bytearray(shard.read_bytes()),
        {"frame": episode.frame(1), "number": episode.states.tobytes()},
    )
    if damage in marks:
        content[content.index(marks[damage]) + len(marks[damage]) // 2] ^= 4
    shard.unlink()
    if damage != "missing":
        shard.write_bytes(content[:-100] if damage == "cut" else content)
    with pytest.raises(IwrError, match=r"shard-00000\.arrow is damaged"):
        Steps(Store(store)).frame(1)


def test_a_newer_version_is_refused_by_name(store):
    manifest = json.loads((store / "store.json").read_text())
    (store / "store.json").write_text(json.dumps(manifest | {"version": 2}))
    assert "iwr-store version 2" in run_iwr("info", store, fails=True).err


@pytest.mark.parametrize("preloaded", [False, True])
def test_windows_never_cross_an_episodes_ends(store, preloaded):
    steps, window, indices = Steps(Store(store)), Window(2, 3, 32), np.array([0, 2, 3, 5])
    if preloaded:
        steps.preload(indices, window)
    batch = steps.windows(indices, window)
    assert_allclose(
        batch["images"].mean(axis=(2, 3, 4, 5)), [[0, 0], [10, 20], [0, 0], [10, 20]], atol=1
    )
    assert_array_equal(batch["states"], steps.states[[[0, 0], [1, 2], [3, 3], [4, 5]]])
    assert_array_equal(
        batch["actions"], steps.actions[[[0, 1, 2], [2, 2, 2], [3, 4, 5], [5, 6, 7]]]
    )
    assert batch["mask"].sum(axis=1).tolist() == [3, 1, 3, 3]


def test_scaling_ignores_an_outlier_and_survives_constant_columns():
    values = np.zeros((1001, 7))
    values[:, 0], values[:, 6] = np.linspace(-1, 3, 1001), 1
    values[-1, 0] = 1e6
    scale = Scale.fit(values)
    assert_allclose(
        scale.apply(values[[10, 990]])[:, [0, 1, 6]], [[-1, 0, 1], [1, 0, 1]], atol=1e-6
    )
    assert_allclose(scale.undo(-np.ones(7))[[1, 6]], 0, atol=1e-4)
