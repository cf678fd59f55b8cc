"""Outside policies in the policy node."""

import itertools
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

from iwr_core.data.recording.bag import Bag
from iwr_core.evaluation.log import TrialLog
from iwr_core.policy.remote.outside import outside_policy
from policy.remote import faulty
from support import wait_until

pytestmark = pytest.mark.usefixtures("light_rig")


def test_each_fault_holds_the_arm_and_fails_its_trial_and_the_evaluation_goes_on(up, trained):
    calls = itertools.count()

    def infer(_):  # The node's first prediction comes before the trial's.
        if next(calls) == 2:
            raise ConnectionAbortedError
        return {"actions": faulty.STEP}

    shutil.copy(faulty.__file__, "mine.py")
    Path("short.yaml").write_text("extends: corn\nstep_limit: 7")
    causes = {f"mine.py:{name}": cause for name, cause in faulty.CAUSES.items()}
    causes |= {"server.yaml": "link to its server was lost", str(trained): "the step limit"}
    with faulty.openpi_server(infer) as address:
        Path("server.yaml").write_text(f"extends: bridge\nserver: {address}")
        words = "task:=short.yaml", "fast:=true", "trials:=1", "name:=e"
        graph = up("evaluate", f"policy:={','.join(causes)}", *words)
        assert graph.finish() == 0, graph.output
    log = TrialLog(Path("evaluations/e/trials.jsonl"))
    for planned, cause in zip(log.plan.policies, causes.values(), strict=True):
        (trial,) = (t for t in log.trials.values() if t.start.policy == planned.weights)
        assert cause in trial.end.ended_by
        assert (trial.verdict.void, trial.success) == (None, False)
        if trial.end.forfeited:  # The arm has made the sound first chunk, and nothing more.
            seen = Bag(Path(f"evaluations/e/trials/{trial.label}.mcap")).observations(10)
            moved_m = seen[-1].target.position - seen[0].target.position
            np.testing.assert_allclose(moved_m, faulty.STEP[:, :3].sum(axis=0), atol=0.001)


def test_no_trial_begins_while_the_server_is_away(up):
    Path("short.yaml").write_text("extends: corn\nstep_limit: 4")
    calls, gone = itertools.count(), threading.Event()

    def infer(_):
        if next(calls) == 1:  # This is in the first trial.
            gone.set()
            wait_until(outside.absence, "the server to end")
            raise ConnectionAbortedError
        return {"actions": faulty.STEP}

    with faulty.openpi_server(infer) as address:
        Path("server.yaml").write_text(f"extends: bridge\nserver: {address}")
        outside, words = outside_policy("server.yaml"), ("fast:=true", "trials:=2", "name:=e")
        graph = up("evaluate", "policy:=server.yaml", "task:=short.yaml", *words)
        wait_until(gone.is_set, "the first trial")
    wait_until(lambda: "waits for a policy" in graph.output, "the evaluator to say so")
    with faulty.openpi_server(infer, port=int(address.rpartition(":")[2])):
        assert graph.finish() == 0, graph.output
    trials = TrialLog(Path("evaluations/e/trials.jsonl")).trials.values()
    assert [trial.end.ended_by_code for trial in trials] == ["policy_error", "step_limit"]
