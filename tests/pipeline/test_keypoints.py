"""`iwr pretrain` and `iwr teach` with keypoints, on real recordings."""

import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest
import transformers

from iwr_core import load_policy, open_dataset
from iwr_core.policy.checkpoint import Checkpoint
from support import run_iwr, write_raw_episode

PRESET = "--preset", "keypoints", "--steps", 5


def test_five_real_demos_give_stages_keypoints_and_a_run_that_needs_no_hub(
    samples, palo, octo, monkeypatch
):
    (base,) = (w for w in run_iwr("pretrain", octo, "--steps", 5).out.split() if "base-" in w)
    assert (Path(base) / "base.json").is_file()
    data = "--demos", palo, samples / "more/bridge-raw/palo", "--prior", octo
    taught = run_iwr("teach", *data, "--steps", 5, "--out", "run")
    assert not {"Pretraining", "Indexing"} & set(taught.err.split())
    assert "keypoints  run/keypoints.html" in taught.out
    assert Path("run/keypoints.html").read_text().count("<img") == 5

    stages = Checkpoint.read(Path("run")).keypoints.stages
    assert [stage.kind for stage in stages] == ["grasp", "release", "grasp", "release", "finish"]
    assert statistics.median(stages[2].errors_m) < 0.01
    assert statistics.median(stages[2].constant_errors_m) > 0.03

    monkeypatch.delattr(transformers.AutoModel.__base__, "from_pretrained")
    policy, demo = load_policy(shutil.copytree("run", "elsewhere")), next(iter(open_dataset(palo)))
    assert np.isfinite(policy.predict([demo.frame(0)], demo.states[:1])).all()
    assert [mark["stage"] for mark in policy.tracker.marks()] == [1, 2, 3, 4]


def test_a_model_that_cannot_be_loaded_is_reported_before_any_training(palo, octo):
    Path("empty").mkdir()
    Path("mine.yaml").write_text("extends: keypoints\npolicy: {keypoints: {model: ./empty}}")
    failed = run_iwr("teach", "--demos", palo, "--prior", octo, "--preset", "mine.yaml", fails=True)
    assert "give a folder that holds it as policy.keypoints.model" in failed.err
    assert not list(Path().glob("indexes/base-*"))


def test_demos_with_no_stage_are_refused():
    write_raw_episode(Path("still/traj0"), steps=1)
    failed = run_iwr("teach", "--demos", "still", "--rule", "none", *PRESET, fails=True)
    assert "no grasp, release, push or wipe. Use another preset" in failed.err


@pytest.mark.parametrize("preset", ["quick", "lab"])
def test_a_preset_without_keypoints_has_no_base_policy(octo, preset):
    assert (
        "Use: --preset keypoints" in run_iwr("pretrain", octo, "--preset", preset, fails=True).err
    )
