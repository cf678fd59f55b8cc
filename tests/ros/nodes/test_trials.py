"""The order of messages at a trial's end, which a running graph leaves to chance."""

from unittest import mock

import pytest

from iwr.nodes.parts import trials
from iwr_core.robot.arm import Status


@pytest.mark.parametrize(
    ("ended_by", "scored"), [("operator", "success"), ("step_limit", "step_limit")]
)
def test_a_success_that_the_policy_has_not_seen_counts_only_if_it_was_stopped_for_that(
    ended_by, scored, monkeypatch
):
    for name in ("ArmClient", "BagWriter", "set_parameter"):
        monkeypatch.setattr(trials, name, mock.Mock())
    node, evaluation = mock.Mock(), mock.Mock()
    evaluation.plan.scorer, evaluation.recorded.return_value = "simulator", []
    runner = trials.TrialRunner(node, evaluation)
    on_status = dict(call.args for call in node.on_status.call_args_list)
    on_status["policy/status"](rollout=0, state="idle", slowest_s=0.1, ended_by_detail="")
    runner.arm.status = Status()

    def answer(service):
        if service == "policy/start":
            on_status["sim/progress"](time_s=12.1, first_success_s=12.1, spoiled_s=None)
        else:
            on_status["policy/status"](rollout=1, started_s=1, ended_s=12, ended_by_code=ended_by)

    node.call = answer
    assert runner.run("001", "hash", bool).end.ended_by_code == scored
