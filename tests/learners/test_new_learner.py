"""A new learner is one file, `mean_action.py`, and one line in `LEARNERS`."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.learners.table import LEARNERS, learner_named
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.pipeline.runs.run import Run
from support import read_selection, run_iwr

STORED_RUN = Path(__file__).resolve().parents[1] / "stored/version-1/runs/first"


@pytest.fixture
def teach(monkeypatch, sim_data):
    monkeypatch.setitem(LEARNERS, "mean", "learners.mean_action:MeanAction")
    data = "--demos", sim_data / "demos", "--task", "corn", "--rule", "none"
    return lambda *flags: run_iwr("teach", *data, "--learner", "mean", *flags)


def test_a_new_learner_is_taught_loaded_predicted_with_and_evaluated(teach, sim_data):
    assert "There is no network to train: learner mean" in teach("--estimate").out
    Path("mean.yaml").write_text(
        "extends: quick\npolicy: {type: mean, horizon: 3, diffusion: null}"
    )
    assert "learner mean, preset mean" in teach("--name", "mean", "--preset", "mean.yaml").err
    assert json.loads(run_iwr("runs", "--json").out)[0]["learner"] == "mean"
    demos = list(open_dataset(sim_data / "demos"))
    actions = np.vstack([demo.actions for demo in demos])[:, :3]
    chunk = load_policy("runs/mean").predict([demos[0].image(0)], demos[0].states[:1])
    assert chunk.shape == (3, 7)
    assert (chunk == chunk[0]).all()
    assert chunk[0, :3] == pytest.approx(actions.mean(axis=0), abs=0.001)

    error_mm = 1000 * np.linalg.norm(actions - chunk[0, :3], axis=1).mean()
    assert f"the prediction is {error_mm:.1f} mm off" in run_iwr("predict", "mean").out

    Path("short.yaml").write_text("extends: corn\nstep_limit: 3")
    flags = "--task", "short.yaml", "--trials", 1, "--log-only", "--json"
    score = json.loads(run_iwr("eval", "--policy", "mean", *flags).out)
    assert (score["successes"], score["trials"]) == (0, 1)


def test_a_new_learner_gets_the_kept_steps(teach, sim_data):
    teach("--name", "mean", "--prior", sim_data / "prior", "--rule", "random")
    demos, prior = (
        np.vstack([episode.actions for episode in open_dataset(sim_data / name)])
        for name in ("demos", "prior")
    )
    both = np.vstack([demos, prior[read_selection("runs/mean")["kept"]]])
    action = Checkpoint.read(Path("runs/mean")).learned.action
    assert action == pytest.approx(both.mean(axis=0), abs=1e-6)


def test_a_release_that_lacks_the_learner_or_its_version_refuses_the_checkpoint(teach, monkeypatch):
    teach("--name", "mean")
    dataclasses.replace(Checkpoint.read(run := Path("runs/mean")), learner_version=2).write(run)
    with pytest.raises(IwrError, match=r"newer version of the learner mean\. Upgrade IWR"):
        load_policy(run)
    monkeypatch.delitem(LEARNERS, "mean")
    with pytest.raises(IwrError, match=r"newer IWR wrote it: .*'mean'\. Choose from: blind"):
        load_policy(run)


def test_a_new_version_of_a_learner_makes_a_new_run(teach, monkeypatch):
    first, again = teach().out, teach().out
    monkeypatch.setattr(learner_named("mean"), "version", 2)
    assert first == again != teach().out


def test_the_learners_load_no_torch_until_they_fit_or_run():
    code = "import sys, iwr_core.learners.table as t; t.learners(); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_run_that_names_no_type_is_a_diffusion_policy():
    assert "type" not in json.loads((STORED_RUN / "policy.json").read_text())["config"]
    assert Checkpoint.read(STORED_RUN).config.type == "diffusion"
    assert Run.read(STORED_RUN).recipe.preset.policy.type == "diffusion"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("type: act", "policy.type is 'act'. Choose from: blind, diffusion, keypoints, warp."),
        ("type: keypoints", "policy.keypoints is missing. Add it."),
        ("keypoints: {layers: 1}", "key under 'policy': 'keypoints'"),
        ("diffusion: null", "policy.diffusion is missing. Add it."),
        ("horizon: 6", "policy.horizon is 6. For this U-Net, give a multiple of 4."),
    ],
)
def test_a_preset_that_does_not_suit_its_policy_is_refused(keys, message):
    Path("mine.yaml").write_text(f"extends: lab\npolicy: {{{keys}}}")
    with pytest.raises(IwrError, match=message):
        load_preset("mine.yaml", Workspace.at())
