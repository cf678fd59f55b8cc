import dataclasses
from collections import Counter
from pathlib import Path

import pytest

from evaluation.logs import begin, hash_of, plan_of, play
from iwr_core import IwrError
from iwr_core.evaluation.entries import End, Verdict
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.schedule import pending
from iwr_core.evaluation.statistics.analysis import Analysis
from iwr_core.robot.ending import Ending

PATH = Path("evaluations/e/trials.jsonl")


def test_every_policy_meets_every_condition_in_an_order_drawn_for_each():
    order = list(plan_of("abc").order(600))
    assert [condition for condition, _ in order] == sorted([*range(1, 601)] * 3)
    orders = Counter(tuple(policy for _, policy in order[i : i + 3]) for i in range(0, 1800, 3))
    assert all(len(set(policies)) == 3 for policies in orders)
    assert (len(orders), min(orders.values()) > 70) == (6, True)
    assert order == list(plan_of("cab").order(600)) != list(plan_of("abc", seed=1).order(600))


def test_cut_at_any_byte_the_log_resumes_at_the_same_trial():
    log = begin("e", "ab", trials=2)
    planned, first = pending(log), PATH.stat().st_size
    play(log, {"a": "22", "b": "01"})
    whole = PATH.read_bytes()
    for size in range(first, len(whole), 37):
        PATH.write_bytes(whole[:size])
        log, scored = (
            TrialLog(PATH),
            sum(b"verdict" in line for line in whole[:size].split(b"\n")[:-1]),
        )
        assert pending(log) == planned[scored:]
        play(log, {"a": "22", "b": "01"})
        assert [r.score.successes for r in Analysis(TrialLog(PATH), {}).results] == [2, 0]


def test_a_void_is_repeated_and_a_correction_leaves_what_was_written():
    log = play(begin("e", "a", trials=3), {"a": "222"})
    before = PATH.read_bytes()
    log.judge(Verdict(label="001", reached=1, failure="dropped"))
    log.judge(Verdict(label="002", void="the camera fell"))
    assert [(start.label, start.condition) for start in pending(log)] == [("002-2", 2)]
    with pytest.raises(IwrError, match="void, which is final"):
        log.judge(Verdict(label="002", reached=2))
    play(log, {"a": "000"})
    assert PATH.read_bytes().startswith(before)
    (result,) = Analysis(TrialLog(PATH), {}).results
    assert [trial.verdict.failure for trial in result.trials.values()] == ["dropped", "other", None]


def test_a_trial_that_the_arm_had_to_stop_cannot_be_a_success():
    log = begin("e", "a")
    stop = End.of("001", Ending("safety_stop", "x"), duration_s=1, limit_hits=0, forfeited=True)
    log.append(pending(log)[0], stop)
    with pytest.raises(IwrError, match="so it failed"):
        log.judge(Verdict(label="001", reached=2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 3', b'"version": 4', "Upgrade IWR"),
        (b'{"time', b"{time", "damaged at line 2"),
        (b'"reached": 2', b'"reached": 1', "Line 4 of .* has changed"),
        (b'"checksum"', b'"checksun"', "damaged at line 1"),
    ],
)
def test_a_damaged_log_is_named_with_its_line(old, new, message):
    play(begin("e", "a", trials=1), {"a": "2"})
    PATH.write_bytes(PATH.read_bytes().replace(old, new, 1))
    with pytest.raises(IwrError, match=message):
        TrialLog(PATH)


def test_only_a_plan_that_allows_it_stops_early_and_then_by_the_sequential_test():
    reached = {"a": "2" * 20, "b": "0020" * 5}
    fixed = Analysis(play(begin("fixed", "ab"), reached), {})
    early = Analysis(play(begin("early", "ab", stop_early=True), reached), {})
    assert (fixed.conditions, fixed.comparisons[0].p) == (20, pytest.approx(2 / 2**15))
    assert (early.conditions, len(early.log.trials)) == (9, 18)  # at the seventh win
    assert early.comparisons[0].p == pytest.approx(1 / 26.8125)
    with pytest.raises(IwrError, match="another stop_early"):
        fixed.plan.amended(early.plan, begun=True)


def test_adding_trials_after_a_look_gives_up_mcnemars_test():
    reached = {"a": "222222", "b": "000000"}
    assert Analysis(play(begin("planned", "ab", trials=6), reached), {}).comparisons[0].differ
    log = play(begin("e", "ab", trials=5), reached)
    log.append(log.plan.amended(dataclasses.replace(log.plan, trials=6), begun=True))
    assert not Analysis(play(log, reached), {}).comparisons[0].differ


def test_a_policy_added_later_meets_the_same_conditions_and_is_not_interleaved():
    reached = {"a": "222", "b": "000", "c": "020"}
    log = play(begin("e", "ab", trials=3), reached)
    log.append(log.plan.amended(plan_of("c", trials=3), begun=True))
    assert [(s.number, s.condition, s.policy) for s in pending(log)] == [
        (6 + condition, condition, hash_of("c")) for condition in (1, 2, 3)
    ]
    comparisons = Analysis(play(log, reached), {}).comparisons
    assert ["not interleaved" in str(comparison) for comparison in comparisons] == [
        False,
        True,
        True,
    ]
    assert [c.p_holm for c in comparisons] == pytest.approx([0.75, 1, 1])
