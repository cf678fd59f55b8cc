"""The default learner, from a prior to a score in rooms that the prior never saw.

Nothing is swapped. The prior, its frames, the pretraining and the number of demos are smaller.
"""

import os

import pytest

import iwr_core
from iwr_core.data.importing.importer import import_sources
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.sink.environment import Sink
from support import run_iwr

SHORTER = "extends: keypoints\npolicy: {keypoints: {pretraining: {steps: 2500}}}"
# The learner takes only motion from its prior, and drawing is most of the work of making one.
SMALL_FRAMES = "extends: sim\ncameras: [{width_px: 32, height_px: 32, rate_hz: 10}]"


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("closed-loop")
    (folder / "presets").mkdir()
    (folder / "presets/keypoints.yaml").write_text(SHORTER)
    (folder / "rigs").mkdir()
    (folder / "rigs/sim.yaml").write_text(SMALL_FRAMES)
    run_iwr("sim-prior", "--rooms=4", "--episodes=80", "--workspace", folder)
    (folder / "rigs/sim.yaml").unlink()
    return folder


@pytest.mark.parametrize("task", ["dev-potato", "dev-push", "dev-wipe"])
def test_the_trained_default_succeeds(workspace, task, monkeypatch):
    source = Sink.scripted_demos(TaskSpec(task), 4, seed=0)
    demos = import_sources([source], workspace / "scripted" / task).path
    run = iwr_core.teach(task, demos=demos, workspace=workspace)
    assert iwr_core.load_policy(run).actor.tracker
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})  # Each worker would load torch.
    words = "--policy", run.path, "--trials=3", "--log-only", "--workspace", workspace
    print(said := run_iwr("eval", *words).out)
    assert "score: 3/3" in said or "score: 2/3" in said
