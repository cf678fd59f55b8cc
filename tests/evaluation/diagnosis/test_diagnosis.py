"""Three causes are planted in the simulator, and the report must name each and no other."""

import contextlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import planted
from iwr_core import open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.diagnosis import coverage
from iwr_core.evaluation.diagnosis.coverage import Coverage, Motion
from iwr_core.evaluation.diagnosis.proposals import most_novel, pending_proposals, skip
from iwr_core.robot.grip import Grip
from iwr_core.robot.task import load_task
from support import run_iwr

POLICY = """
import numpy as np
class Hover:
    history, check_on_demo = 1, False
    def reset(self): pass
    def predict(self, images, states, instruction=None):
        return np.tile([0.002, 0, -0.004, 0, 0, 0, 1], (3, 1))
"""
OUTSIDE = """
sim:
  props:
    - {kind: corn, x_m: [0.41, 0.43], y_m: [-0.15, -0.12]}
    - {kind: plate, x_m: [0.26, 0.30], y_m: [0.055, 0.07]}
    - {kind: bowl, x_m: [0.405, 0.42], y_m: [0.04, 0.07]}
"""


@pytest.fixture(scope="module")
def demos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded") / "corn"
    assert all(planted.record_demo(folder, load_task("corn"), f"demo/0/{n}") for n in range(5))
    return folder


def evaluate(demos, more="", policy=POLICY):
    shutil.copytree(demos, "demos/corn")
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text(f"extends: corn\nstep_limit: 9\n{more}")
    Path("mine.py").write_text(policy)
    said = run_iwr("eval", "--policy", "mine.py:Hover", "--trials", 4, "--name", "e").err
    return Path("evaluations/e/report.html").read_text(), said


@pytest.mark.parametrize(
    ("cause", "fault", "task", "words"),
    [
        ("picture", planted.move_the_camera, "", "the view has moved by"),
        ("start", None, OUTSIDE, "away from where the demos had anything"),
        ("tracking", planted.weaken_the_elbow, "", "The joint elbow is"),
    ],
)
def test_a_planted_cause_is_named(demos, cause, fault, task, words):
    with planted.planted(fault) if fault else contextlib.nullcontext():
        report, said = evaluate(demos, task)
    assert re.findall(r'data-cause="(\w+)"', report) == [cause]
    assert words in said
    assert ('id="proposals"' in report) == (cause == "start")  # More demos would not mend a rig.


def test_a_clean_run_blames_none_and_its_proposals_wait_until_they_are_recorded(demos):
    report, _ = evaluate(demos)
    assert "data-cause" not in report
    assert report.count("beside the nearest demo") == 4
    simulated = Workspace.at().for_arm(True)
    first, *rest = pending_proposals(simulated, "corn")
    assert (len(rest), pending_proposals(simulated.for_arm(False), "corn")) == (2, [])
    assert planted.record_demo(Path("demos/corn"), load_task("corn"), first[1].scene)
    run_iwr("results", "e")
    assert pending_proposals(simulated, "corn") == rest
    assert planted.record_demo(Path("demos/corn"), load_task("corn"), rest[0][1].scene)
    Path("demos/corn/005.discarded").touch()
    assert pending_proposals(simulated, "corn") == [first, rest[1]]
    skip(*first)
    assert pending_proposals(simulated, "corn") == [rest[1]]


def test_trials_that_a_fault_ended_blame_no_motion_and_propose_no_demo(demos):
    report, _ = evaluate(demos, policy=POLICY.replace("np.tile", "1 / 0 * np.tile"))
    assert "The policy or its server failed" in report
    assert ("the arm stayed" in report.lower(), 'id="proposals"' in report) == (False, False)


def test_the_moment_of_each_kind_of_departure_is_found_on_real_demos(palo):
    demo = next(iter(demos := list(open_dataset(palo))))
    known, (states, is_closed, rate_hz) = Coverage(demos, None, Grip()), Motion.of(demo)
    grasp = int(is_closed.argmax())

    def departure(changed, closed=is_closed, of=known):
        return of.departure(Motion(changed, closed[: len(changed)], rate_hz))

    assert departure(states)[:3] == (grasp, coverage.WITHIN, "")
    astray = states + np.outer(np.arange(len(states)) >= 10, [0, 0, 0.3, 0, 0, 0, 0])
    assert departure(astray)[:3] == (10, coverage.POSE, "before the first grasp")
    selected = Coverage(demos, Motion(astray, is_closed, rate_hz), Grip())
    assert departure(astray, of=selected).what == coverage.WITHIN
    empty = np.column_stack([states[:, :6], np.where(is_closed, 0, 1)])
    assert departure(empty)[:3] == (grasp + 5, coverage.EMPTY, "during the first grasp")
    stuck = departure(states[np.arange(200).clip(max=12)], np.zeros(200, bool))
    assert (stuck.what, stuck.demo, stuck.demo_step) == (coverage.STALL, demo, stuck.step)
    assert 8 <= stuck.step <= 12


def test_proposals_are_far_from_the_demos_and_from_each_other():
    assert most_novel(list(np.array([[1.0], [9], [10], [-5], [0]])), [np.zeros(1)])[:2] == [2, 3]
