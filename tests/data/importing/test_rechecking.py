"""Data that was copied or touched is still the same data, and data that has changed is not."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from data.helpers import write_lerobot
from iwr_core.common.workspace import Workspace
from iwr_core.data.importing import importer, job
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.store import Store
from iwr_core.pipeline.runs.stores import as_store, known_store, note_sources
from support import flat_jpeg, run_iwr, write_raw_episode

IMPORT = "import", "raw", "--out", "store"


@pytest.fixture(autouse=True)
def _two_shards_of_two_episodes(monkeypatch):
    monkeypatch.setattr(importer, "_MIN_SHARDS", 2)
    monkeypatch.setattr(job, "cores", lambda: 1)
    for number in range(4):
        write_raw_episode(Path(f"raw/traj{number}"), 4, number, "wipe")


def touch(folder="raw"):
    for path in Path(folder).rglob("*"):
        os.utime(path, ns=(0, path.stat().st_mtime_ns - 10**9))


def cut_off(monkeypatch, start):
    """Interrupts an import after its first shard."""

    def write_first(work):
        if work.number:
            raise KeyboardInterrupt
        return job.write_shard(work)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(importer, "write_shard", write_first)
        start()


def begin_import():
    importer.import_sources([open_source("raw")], Path("store"))


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def paint(episode, step):
    Path(f"raw/traj{episode}/images0/im_{step}.jpg").write_bytes(flat_jpeg(200))


def rewrite(seed=1, instruction="wipe"):
    shutil.rmtree("raw/traj1")
    write_raw_episode(Path("raw/traj1"), 4, seed, instruction)


CHANGES = {
    "numbers": lambda: rewrite(seed=9),
    "instruction": lambda: rewrite(instruction="push"),
    "name": lambda: Path("raw/traj1").rename("raw/traj1b"),
    "any frame of a shard's first episode": lambda: paint(0, 1),
    "the last frame of another": lambda: paint(1, 3),
    "a missing episode": lambda: shutil.rmtree("raw/traj1"),
    "a faulty episode": lambda: Path("raw/traj1/obs_dict.pkl").write_bytes(b"?"),
}


def test_touched_data_resumes_to_the_same_store(monkeypatch):
    cut_off(monkeypatch, begin_import)
    written = Path("store/shard-00000.arrow").stat().st_mtime_ns
    touch()
    assert "unfinished import" in run_iwr(*IMPORT, "--exclude=traj3", fails=True).err
    run_iwr(*IMPORT)
    run_iwr("import", "raw", "--out", "whole")
    assert Path("store/shard-00000.arrow").stat().st_mtime_ns == written
    assert files_in("store") == files_in("whole")


def test_a_finished_store_takes_the_new_plan_with_its_skips_and_its_held_out_episodes():
    Path("raw/traj1/images0/im_1.jpg").write_bytes(b"?")
    Path("raw/traj2/obs_dict.pkl").write_bytes(b"?")
    assert "1 episodes, 4 steps, and 3 skipped" in run_iwr(*IMPORT, "--exclude=traj3").out
    touch()
    run_iwr(*IMPORT, "--exclude=traj3")
    run_iwr("import", "raw", "--out", "whole", "--exclude=traj3")
    assert files_in("store") == files_in("whole")
    paint(1, 1)  # It can be read now.
    touch()
    assert "another store" in run_iwr(*IMPORT, "--exclude=traj3", fails=True).err


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("refusal", ["another store", "unfinished import of other data"])
def test_changed_data_is_refused(change, refusal, monkeypatch):
    begin_import() if refusal == "another store" else cut_off(monkeypatch, begin_import)
    before = files_in("store")
    CHANGES[change]()
    touch()
    assert refusal in run_iwr(*IMPORT, fails=True).err
    assert files_in("store") == before


def test_a_finished_store_is_refused_for_more_data():
    run_iwr(*IMPORT)
    write_raw_episode(Path("raw/traj4"), 4, 4)
    assert "another store" in run_iwr(*IMPORT, fails=True).err


def test_columns_that_were_reordered_agree_but_other_flags_do_not():
    rows = np.random.default_rng(0).random((6, 2))
    for name, columns in {"a": ["x", "y"], "b": ["y", "x"]}.items():
        write_lerobot(Path(name), [(rows, rows)], names=(columns, columns))
    run_iwr("import", "a", "b", "--out=store")
    plan = Store(Path("store")).plan
    touch("b")
    run_iwr("import", "a", "b", "--out=store")
    assert Store(Path("store")).plan != plan
    for flag in ("--scale=2", "--rename=x=z", "--trust-units", "--cameras=none"):
        assert "another store" in run_iwr("import", "a", "b", "--out=store", flag, fails=True).err


def test_an_unfinished_import_in_the_cache_is_found_under_its_old_plan(monkeypatch):
    cut_off(monkeypatch, lambda: as_store([Path("raw")], Workspace.at()))
    (shard,) = Path("cache/stores").glob("*/shard-00000.arrow")
    written = shard.stat().st_mtime_ns
    as_store([Path("raw/traj3")], Workspace.at())
    assert shard.is_file()
    touch()
    store = as_store([Path("raw")], Workspace.at())
    assert ((store.path / shard.name).stat().st_mtime_ns, len(store.entries)) == (written, 4)
    assert not shard.parent.exists()


def test_a_cached_copy_of_touched_data_is_found_and_is_cleaned_only_if_every_frame_agrees():
    store = as_store([Path("raw")], workspace := Workspace.at())
    note_sources(store.fingerprint, [Path("raw")], workspace)
    touch()
    assert known_store(store.fingerprint, workspace).path.resolve() == store.path.resolve()
    assert "a copy of raw" in run_iwr("clean").out
    paint(1, 1)
    assert "nothing to clean" in run_iwr("clean").out
