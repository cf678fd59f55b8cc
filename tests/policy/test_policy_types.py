"""A new type of policy is one file, `mean_action.py`, and one line in `POLICY_TYPES`."""

import json
from pathlib import Path

import numpy as np
import pytest

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.pipeline.runs.run import Run
from iwr_core.policy.config import POLICY_TYPES
from support import run_iwr

STORED_RUN = Path(__file__).resolve().parents[1] / "stored/version-1/runs/first"
PRESET = """
extends: quick
policy:
  type: mean
  horizon: 3
  diffusion: null
  training: {steps: 200, learning_rate: 0.05, warmup_steps: 0}
"""


@pytest.fixture
def teach(monkeypatch, sim_data):
    monkeypatch.setitem(POLICY_TYPES, "mean", "policy.mean_action:MeanAction")
    Path("mean.yaml").write_text(PRESET)
    data = "--demos", sim_data / "demos", "--task", "corn", "--rule", "none"
    return lambda *flags: run_iwr("teach", *data, "--preset", "mean.yaml", *flags)


def test_a_new_policy_is_taught_loaded_predicted_with_and_evaluated(teach, sim_data):
    assert "to train" in teach("--estimate").out
    teach("--name", "mean")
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


def test_a_release_that_lacks_the_type_refuses_the_checkpoint(teach, monkeypatch):
    teach("--name", "mean", "--steps", 1)
    monkeypatch.delitem(POLICY_TYPES, "mean")
    with pytest.raises(IwrError, match=r"newer IWR wrote it: .*'mean'\. Choose from: diffusion"):
        load_policy("runs/mean")


def test_a_run_that_names_no_type_is_a_diffusion_policy():
    assert "type" not in json.loads((STORED_RUN / "policy.json").read_text())["config"]
    assert Checkpoint.read(STORED_RUN).config.type == "diffusion"
    assert Run.read(STORED_RUN).recipe.preset.policy.type == "diffusion"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("type: act", "policy.type is 'act'. Choose from: diffusion, keypoints."),
        ("diffusion: null", "policy.diffusion is missing. Add it."),
        ("horizon: 6", "policy.horizon is 6. For this U-Net, give a multiple of 4."),
    ],
)
def test_a_preset_that_does_not_suit_its_policy_is_refused(keys, message):
    Path("mine.yaml").write_text(f"extends: lab\npolicy: {{{keys}}}")
    with pytest.raises(IwrError, match=message):
        load_preset("mine.yaml", Workspace.at())
