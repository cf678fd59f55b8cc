"""A new learner runs in the trainer and policy nodes, with no change to either."""

import os
import shutil
from pathlib import Path

from learners import mean_action
from support import wait_until

REGISTER = """
from iwr_core.learners.table import LEARNERS
LEARNERS["mean"] = "mean_action:MeanAction"
"""


def test_a_new_learner_is_taught_deployed_and_evaluated_over_ros(up, monkeypatch, sim_data):
    (plugin := Path("plugin").resolve()).mkdir()
    shutil.copy(mean_action.__file__, plugin)
    (plugin / "sitecustomize.py").write_text(REGISTER)  # Each node's process runs this first.
    monkeypatch.setenv("PYTHONPATH", str(plugin), prepend=os.pathsep)
    shutil.copytree(sim_data / "demos", "demos/corn")
    Path("short.yaml").write_text("extends: corn\nstep_limit: 4")

    taught = up("train", "task:=corn", "learner:=mean", "rule:=none", "name:=mean")
    assert taught.finish() == 0
    assert "Teaching mean: learner mean, preset quick" in taught.output
    deployed = up("deploy", "policy:=mean", "task:=short.yaml", "fast:=true")
    wait_until(lambda: "Rollout 1 was ended by the step limit" in deployed.output, "the rollout")
    deployed.process.terminate()
    deployed.finish()
    evaluated = up("evaluate", "policy:=mean", "task:=short.yaml", "fast:=true", "trials:=1")
    assert evaluated.finish() == 0
    assert "ended by the step limit" in evaluated.output
