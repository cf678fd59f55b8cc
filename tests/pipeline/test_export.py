"""These read an export with Parquet alone. LeRobot itself is not installed beside IWR."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwr_core import open_dataset
from iwr_core.data import pixels
from iwr_core.data.formats.lerobot import writer
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.pipeline.export import stretches_around
from iwr_core.pipeline.runs.run import Run
from support import run_iwr, write_raw_episode

EPISODES = "meta/episodes/chunk-000/file-000.parquet"


def rows_of(root):
    return pa.concat_tables(map(pq.read_table, sorted(Path(root).glob("data/*/*")))).to_pydict()


@pytest.fixture
def store(tmp_path):
    for number, steps in enumerate([12, 6, 1]):
        folder = tmp_path / f"raw/traj{number}"
        write_raw_episode(folder, steps, number, f"tâche {number % 2}", cameras=1 + number % 2)
    run_iwr("import", "raw", "--all-cameras", "--out", "priors/mine")
    return Store(Path("priors/mine"))


def test_a_store_comes_back_as_it_was(store, monkeypatch):
    monkeypatch.setattr(writer, "FILE_MB", 0.001)
    monkeypatch.setattr(writer, "FILES_PER_CHUNK", 2)
    assert "3 episodes, 19 steps" in run_iwr("export", "mine", "--out", "out").out
    assert Path("out/data/chunk-001/file-000.parquet").is_file()
    for ours, theirs in zip(open_dataset(store.path), open_dataset("out"), strict=True):
        assert (ours.instruction, ours.action_space) == (theirs.instruction, theirs.action_space)
        assert_allclose([ours.states, ours.actions], [theirs.states, theirs.actions], atol=1e-7)
        assert [ours.frame(t) for t in range(len(ours))] == [*map(theirs.frame, range(len(ours)))]
        assert theirs.image(0, "camera1").any() == ("camera1" in ours.cameras)


def test_it_has_the_files_and_columns_of_a_real_data_set(store, samples):
    run_iwr("export", store.path, "--out", "out")
    roots = Path("out"), samples / "lerobot/so101-v3.0"
    for name in ("data/chunk-000/file-000.parquet", EPISODES):
        ours, theirs = ({f.name: f.type for f in pq.read_schema(root / name)} for root in roots)
        for column in (c for c in theirs if not c.startswith(("stats/", "videos/"))):
            assert str(ours[column]) == str(theirs[column]).replace("[6]", "[7]")
    ours, theirs = (json.loads((root / "meta/info.json").read_text()) for root in roots)
    assert (set(ours), ours["data_path"]) == (set(theirs), theirs["data_path"])
    ours, theirs = (json.loads((root / "meta/stats.json").read_text()) for root in roots)
    colours = ours["observation.images.main"]
    assert {key: np.shape(value) for key, value in colours.items()} == {
        key: np.shape(value) for key, value in theirs["observation.images.wrist"].items()
    }
    steps = Steps(store)
    grey = np.mean([pixels.decode(steps.frame(step)).mean() for step in range(19)])
    assert_allclose(colours["mean"], grey / 255, atol=1e-3)
    assert_allclose(ours["action"]["std"], steps.actions.std(axis=0), rtol=1e-5)


def test_no_stretch_spans_a_gap_or_two_episodes(store):
    stretches = stretches_around(Steps(store), np.array([0, 5, 5, 6, 11, 12]), history=2, horizon=3)
    assert [(s.entry.name, s.first, s.kept.tolist()) for s in stretches] == [
        ("traj0", 0, [1, 0, 0]),
        ("traj0", 4, [0, 2, 1, 0, 0]),
        ("traj0", 10, [0, 1]),
        ("traj1", 0, [1, 0, 0]),
    ]


def test_a_runs_selection_is_exported_with_each_kept_steps_window(trained, sim_data):
    run_iwr("export", "first", "--with-demos", "--workspace", trained.parents[1], "--out", "out")
    rows, listed = rows_of("out"), pq.read_table(Path("out", EPISODES)).to_pylist()
    demos, prior = ({e.name: e for e in open_dataset(sim_data / n)} for n in ("demos", "prior"))
    assert [episode["source_episode"] for episode in listed[:3]] == [*demos]
    horizon, exported = Run.read(trained).recipe.preset.policy.horizon, set()
    for episode in listed[3:]:
        source, first = prior[episode["source_episode"]], episode["source_step"]
        span = slice(episode["dataset_from_index"], episode["dataset_to_index"])
        steps = range(first, first + episode["length"])
        assert_array_equal(rows["action"][span], source.actions[steps].astype(np.float32))
        frames = [image["bytes"] for image in rows["observation.images.main"][span]]
        assert frames == [source.frame(step) for step in steps]
        for step in np.array(steps)[np.flatnonzero(rows["kept"][span])]:
            assert max(0, step - 1) in steps
            assert min(step + horizon, len(source)) - 1 in steps
            exported.add((source.name, step))
    selection = pq.read_table(trained / "selection.parquet").to_pylist()
    assert exported == {(row["episode"], row["step"]) for row in selection if row["kept"]} != set()


def test_another_robots_data_keeps_its_meaning(samples):
    source = samples / "robomimic/tfds/ph_lift_low_dim.hdf5"
    run_iwr("export", source, "--out", "out")
    for ours, theirs in zip(open_dataset(source), open_dataset("out"), strict=True):
        assert (theirs.action_space, theirs.rate_hz, theirs.cameras) == (ours.action_space, 20, {})
        assert_allclose(theirs.actions, ours.actions, atol=1e-7)


def test_nothing_is_overwritten_or_left_half_written(store):
    assert "other files" in run_iwr("export", store.path, "--out", "raw", fails=True).err
    assert "for a run" in run_iwr("export", "mine", "--with-demos", "--out", "o", fails=True).err
    shard, frame = store.path / "shard-00002.arrow", store.episode(store.entries[2]).frame(0)
    shard.write_bytes(shard.read_bytes().replace(frame, frame[::-1]))
    assert "is damaged" in run_iwr("export", "mine", "--out", "new/out", fails=True).err
    assert not list(Path("new").iterdir())
