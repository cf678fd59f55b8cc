"""A new type of policy runs in the policy node, with no change to the node."""

import os
import shutil
from pathlib import Path

from iwr_core.policy.config import POLICY_TYPES
from policy import mean_action
from support import run_iwr

REGISTER = """
from iwr_core.policy.config import POLICY_TYPES
POLICY_TYPES["mean"] = "mean_action:MeanAction"
"""


def test_a_new_policy_is_evaluated_over_ros(up, monkeypatch, sim_data):
    (plugin := Path("plugin").resolve()).mkdir()
    shutil.copy(mean_action.__file__, plugin)
    (plugin / "sitecustomize.py").write_text(REGISTER)  # Each node's process runs this first.
    monkeypatch.setenv("PYTHONPATH", str(plugin), prepend=os.pathsep)
    monkeypatch.setitem(POLICY_TYPES, "mean", "policy.mean_action:MeanAction")

    Path("mean.yaml").write_text("extends: quick\npolicy: {type: mean}")
    Path("short.yaml").write_text("extends: corn\nstep_limit: 4")
    data = "--demos", sim_data / "demos", "--task", "corn", "--rule", "none"
    run_iwr("teach", *data, "--preset", "mean.yaml", "--steps", 2, "--name", "mean")
    graph = up("evaluate", "policy:=mean", "task:=short.yaml", "fast:=true", "trials:=1")
    assert graph.finish() == 0
    assert "ended by the step limit" in graph.output
