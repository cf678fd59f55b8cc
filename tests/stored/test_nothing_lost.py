"""Work that a later command must not lose: edits, encoders, and the way back to a run's demos."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from iwr_core import open_dataset
from iwr_core.common.files import file_digest
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import discard_flag
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline import retrieve
from iwr_core.pipeline.runs.demos import demo_steps
from iwr_core.pipeline.runs.run import Run
from support import read_selection, run_iwr, write_raw_episode

from .recordings import record

CORN = "--task", "corn", "--preset", "tiny"


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    """Its plots would take most of the time, and have tests of their own."""
    monkeypatch.setattr(retrieve, "write_report", lambda path, *_: path.touch())


def edit(run):
    table = pq.read_table(path := Path(run) / "selection.parquet")
    kept = pa.array(~table["kept"].to_numpy())
    pq.write_table(table.set_column(table.column_names.index("kept"), "kept", kept), path)
    return file_digest(path)


def test_an_edited_selection_is_trained_on_and_is_set_aside_by_another_retrieval():
    run_iwr("retrieve", *CORN, "--name", "run")
    assert "your edits" not in run_iwr("retrieve", *CORN, "--name", "run", "--count", 5).err
    edited = edit("runs/run")
    assert "selection-before-1" in run_iwr("retrieve", *CORN, "--name", "run").err
    assert file_digest(Path("runs/run/selection-before-1.parquet")) == edited
    edited = edit("runs/run")
    run_iwr("train", "run", "--steps", 2)
    about = Checkpoint.read(Path("runs/run"))
    assert (about.inputs.selection, about.config.training.steps) == (edited, 2)


def test_a_cap_on_steps_keeps_the_whole_encoder_and_a_run_from_before_it_resumes():
    whole = Path("indexes").rename("overnight")
    run_iwr("retrieve", *CORN, "--steps", 1, "--name", "early")
    shutil.copytree(whole, "indexes", dirs_exist_ok=True)
    run_iwr("retrieve", *CORN, "--steps", 1, "--name", "early")
    assert "Indexing" not in run_iwr("teach", *CORN, "--steps", 2, "--name", "late").err
    early, late = (Run.read(Path("runs", name)).recipe.preset for name in ("early", "late"))
    assert [part.training.steps for part in (early.embedding, late.embedding, late.policy)] == [
        1,
        4,
        2,
    ]
    assert (read_selection("runs/late")["kept"] == read_selection("runs/first")["kept"]).all()


def test_one_recipe_is_trained_once_unless_its_selection_was_edited():
    run_iwr("teach", *CORN, "--seed", 1, "--name", "graph")
    for name in ("same", "edited"):
        run_iwr("retrieve", *CORN, "--seed", 1, "--name", name)
    edit("runs/edited")
    said = [run_iwr("train", name).err for name in ("same", "edited")]
    assert [("is copied" in text, "Training" in text) for text in said] == [
        (True, False),
        (False, True),
    ]
    graph, same, edited = (
        file_digest(Path("runs", name, "policy.safetensors"))
        for name in ("graph", "same", "edited")
    )
    assert graph == same != edited


def test_runs_find_their_demos_among_later_ones_and_the_cache_keeps_one_store():
    folder, flags = Path("demos/corn"), ("retrieve", *CORN, "--rule", "all")
    record(folder / "corrections", True, 0.7)
    run_iwr(*flags, "--corrections", "--name", "corrected")
    shutil.rmtree("cache")
    for share in (0.9, 0.8):
        record(folder, True, share)
        run_iwr(*flags, "--name", f"with {share}")
    assert len(list(Path("cache").rglob("store.json"))) == 1
    assert "trained already" in run_iwr("teach", *CORN, "--num-demos", 1, "--name", "first").err

    def demos(name):
        return [
            e.name for e in demo_steps(Run.read(Path("runs", name)).recipe, Workspace.at()).entries
        ]

    discard_flag(folder / "001.mcap").touch()
    run_iwr(*flags, "--name", "without")
    assert demos("with 0.9") == ["000.mcap", "001.mcap"]
    shutil.rmtree("cache")
    assert demos("first") == ["000.mcap"]
    assert demos("corrected") == ["corn/000.mcap", "corrections/000.mcap"]
    assert "001.mcap cannot be found" in run_iwr("train", "with 0.9", fails=True).err

    folder.rename("moved")
    shutil.rmtree("cache")
    export = "export", "first", "--with-demos", "--out", "out"
    assert "with --demos" in run_iwr(*export, fails=True).err
    run_iwr(*export, "--demos", "moved")
    assert np.allclose(*(next(iter(open_dataset(path))).states for path in ("out", "moved")))


def test_data_that_was_named_by_its_path_is_read_again_once_the_cache_is_gone():
    for seed, name in enumerate(("mine/traj0", "theirs/traj0", "theirs/traj1")):
        write_raw_episode(Path(name), seed=seed)
    data = "--demos", "mine", "--prior", "theirs"
    run_iwr("retrieve", *data, "--preset", "tiny", "--rule", "all", "--name", "run")
    write_raw_episode(Path("mine/traj1"), seed=9)
    shutil.rmtree("cache")
    assert "Check --prior" in run_iwr("train", "run", "--prior", "mine", fails=True).err
    run_iwr("train", "run")
    assert (
        Checkpoint.read(Path("runs/run")).inputs.demos
        == Run.read(Path("runs/run")).recipe.demo_store.fingerprint
    )


def test_the_demos_alone_need_no_prior_that_suits_them_and_an_unused_count_is_said():
    write_raw_episode(Path("faster/traj0"))
    run_iwr("import", "faster", "--out", "priors/faster")
    shutil.rmtree("priors/small")
    assert "steps a second" in run_iwr("retrieve", *CORN, fails=True).err
    alone = "retrieve", *CORN, "--rule", "none"
    assert "steps a second" in run_iwr(*alone, "--prior", "faster", fails=True).err
    run_iwr(*alone, "--name", "one")
    shutil.copytree("priors/faster", "priors/again")
    assert "--count has no effect" in run_iwr(*alone, "--count", 4, "--name", "two").err
    assert [run["prior"] for run in json.loads(run_iwr("runs", "--json").out)[1:]] == [None, None]
    words = "retrieve", "--demos", "faster", "--prior", "again", "--preset", "tiny", "--rule", "all"
    assert "use --rule random" in run_iwr(*words, "--count", 2).err


@pytest.mark.parametrize("name", ["मक्का", "cafe\N{COMBINING ACUTE ACCENT}", "क्\u200dष"])
def test_a_task_is_named_in_any_script(name):
    Path("demos/corn").rename(f"demos/{name}")
    run_iwr("retrieve", "--task", name, "--preset", "tiny", "--rule", "none")
    assert len(list(Path("runs").glob(f"{name}-bc-*"))) == 1


def test_what_the_demo_made_is_listed_from_the_folder_where_it_was_run():
    Path("demo").mkdir()
    for folder in ("runs", "evaluations"):
        Path(folder).rename(f"demo/{folder}")
    for command, name in {"runs": "first", "results": "corn-e5c2af"}.items():
        listed = run_iwr(command).out
        assert (name in listed, "--workspace demo" in listed) == (True, True)
    assert "first" in run_iwr("runs", "demo").out
    assert "is a run of `iwr demo`" in run_iwr("predict", "first", fails=True).err
