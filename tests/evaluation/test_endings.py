"""Why a trial ended: from the arm's status to the log, and back from the logs of version 1."""

import json
from pathlib import Path
from typing import get_args

import pytest

from evaluation.logs import begin, plan_of
from iwr_core import IwrError
from iwr_core.evaluation.entries import End, Verdict
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.schedule import pending
from iwr_core.robot.arm import Status
from iwr_core.robot.ending import Code, Ending
from iwr_core.robot.reasons import Cause, Reason

PATH = Path("evaluations/e/trials.jsonl")
PRESSED = Reason(Cause.STOP_REQUESTED)
STALL = Reason(Cause.NODE_STALLED, node="console")
OVERCURRENT = Reason(Cause.OVERCURRENT, joint="shoulder", current_ma=1800)

# Every kind of sentence that a log of version 1 can hold. Never change them.
# Each has its code, whether it was logged as forfeited, and the failure that it was scored as.
VERSION_1 = [
    ("success", "success", False, "other"),
    ("a mistake that cannot be undone", "unrecoverable", False, "other"),
    ("the policy giving up, because it is lost", "gave_up", False, "stalled"),
    ("the step limit", "step_limit", False, "other"),
    ("the operator", "operator", False, "other"),
    ("a take-over", "take_over", True, "other"),
    ("homing", "homing", False, "other"),
    ("a stop: a person pressed stop", "stop_requested", False, "safety stop"),
    ("a stop: the shoulder motor draws 1800 mA", "safety_stop", True, "safety stop"),
    (
        "a stop: the elbow motor is at 90% of its full load",
        "safety_stop",
        True,
        "safety stop",
    ),
    ("a stop: the arm is 104 mm from its target", "safety_stop", True, "safety stop"),
    ("a stop: the elbow joint is 24 degrees from its target", "safety_stop", True, "safety stop"),
    ("a camera or the arm falling silent", "sensors_silent", False, "other"),
    ("the end of the graph", "shutdown", False, "other"),
    ("a refusal", "start_refused", False, "other"),
    ("a rig fault", "rig_fault", False, "other"),
    ("The policy predicts NaN. Train it again.", "policy_error", False, "other"),
    ("{}", "policy_error", False, "other"),
]


def begin_in_version_1():
    log = begin("e", "a")
    header = json.loads(PATH.read_text()) | {"version": 1}
    del header["checksum"]
    PATH.write_text(json.dumps(header) + "\n")
    return TrialLog(PATH), pending(log)[0]


@pytest.mark.parametrize(("sentence", "code", "forfeited", "failure"), VERSION_1)
def test_a_sentence_of_version_1_gets_its_code_and_the_same_verdict(
    sentence, code, forfeited, failure
):
    log, start = begin_in_version_1()
    log.append(start)
    end = {"label": "001", "ended_by": sentence, "duration_s": 1, "limit_hits": 0}
    with PATH.open("a") as file:
        print(json.dumps({"time": "2026", "end": end | {"forfeited": forfeited}}), file=file)
    log = TrialLog(PATH)
    end = log.trials["001"].end
    assert (end.ended_by, end.ended_by_code, end.forfeited) == (sentence, code, forfeited)
    assert Ending(code).forfeits == (forfeited or code == "policy_error")  # Version 1 spared that.
    assert log.judge(Verdict(label="001", reached=1)).failure == failure
    if forfeited:
        with pytest.raises(IwrError, match=f"was ended by {sentence}, so it failed"):
            log.judge(Verdict(label="001", reached=2))
    else:
        assert log.judge(Verdict(label="001", reached=2)).failure is None


@pytest.mark.parametrize("code", get_args(Code))
def test_a_resumed_log_of_version_1_stays_in_version_1_and_loses_no_code(code):
    log, start = begin_in_version_1()
    log.append(start, end := End.of("001", Ending(code, "why"), duration_s=1, limit_hits=0))
    assert json.loads(PATH.read_text().splitlines()[0])["version"] == 1
    assert TrialLog(PATH).trials["001"].end == end


def test_a_new_log_is_read_by_its_codes_and_not_by_its_sentences():
    log = begin("e", "a")
    error = Ending("policy_error", "a stop sign is not in the training data")
    log.append(pending(log)[0], End.of("001", error, duration_s=1, limit_hits=0))
    log = TrialLog(PATH)
    assert log.trials["001"].end.ended_by_code == "policy_error"
    assert log.judge(Verdict(label="001")).failure == "other"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_sample_of_each_version_opens(version):
    stored = Path(__file__).parents[1] / f"stored/version-{version}"
    (path,) = stored.glob("evaluations/*/trials.jsonl")
    trials = TrialLog(path).trials.values()
    assert json.loads(path.read_text().splitlines()[0])["version"] == version
    assert [(t.end.ended_by, t.end.ended_by_code) for t in trials] == [
        ("the step limit", "step_limit")
    ] * 2
    assert [[(v.reached, v.failure) for v in trial.verdicts] for trial in trials] == [
        [(0, "no grasp")],
        [(0, "no grasp"), (1, "dropped")],
    ]


@pytest.mark.parametrize(
    ("code", "reached", "failure"),
    [
        *[("success", 2, None), ("step_limit", 1, "dropped")],
        *[("safety_stop", 1, "safety stop"), ("policy_error", 1, "other")],
    ],
)
def test_the_simulators_verdict_follows_from_the_ending(code, reached, failure):
    ending = Ending(code)
    end = End.of("001", ending, duration_s=1, limit_hits=0, forfeited=ending.forfeits)
    verdict = Evaluation(None, None, plan_of("a"), {}).simulator_verdict(end, 2, "dropped")
    assert verdict == Verdict(label="001", reached=reached, failure=failure)


@pytest.mark.parametrize(
    ("interruption", "code", "sentence"),
    [
        (Reason(Cause.TAKE_OVER), "take_over", "a take-over"),
        (Reason(Cause.HOMING), "homing", "a move to the start pose"),
        (Reason(Cause.STOP, reason=PRESSED), "stop_requested", "a person pressing Stop"),
        (Reason(Cause.STOP, reason=OVERCURRENT), "safety_stop", f"a safety stop: {OVERCURRENT}"),
        (Reason(Cause.STOP, reason=STALL), "fault_stop", f"a stop for a rig fault: {STALL}"),
    ],
)
def test_each_interruption_of_the_arm_has_its_code_and_its_sentence(interruption, code, sentence):
    ending = Ending.of_interruption(Status(interruption=interruption, fault=STALL))
    assert (ending.code, str(ending)) == (code, sentence)
