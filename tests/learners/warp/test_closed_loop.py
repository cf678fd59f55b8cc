"""The learner at its default size, from demos of pouring to a score, with no prior."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

from iwr_core import load_policy, open_dataset, teach
from iwr_core.data.importing.importer import import_sources
from iwr_core.robot.execution import start_rollout
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.rollout import ChunkPlayer, roll_out
from iwr_core.sim.sink.environment import Sink, task_and_rig
from support import run_iwr

TASK = "dev-pour"


@pytest.fixture(scope="module")
def demos(tmp_path_factory):
    source = Sink.scripted_demos(TaskSpec(TASK), 4, seed=0)
    return import_sources([source], tmp_path_factory.mktemp("pour") / "demos").path


@pytest.fixture(scope="module")
def run(demos):
    return teach(TASK, demos=demos, workspace=demos.parent, learner="warp").path


@pytest.fixture(scope="module")
def policy(run):
    return load_policy(run, "cpu")


def ending_of(policy, **disturbances):
    task, rig = task_and_rig(TaskSpec(TASK))
    sink = Sink(rig, dataclasses.replace(task.sim, **disturbances))
    sink.reset(0, 1)
    rollout = start_rollout(policy.checkpoint.execution(), 1, task.step_limit, rig.lag_s)
    try:
        return roll_out(sink, ChunkPlayer(policy, rollout, delay_s=0.1)).ending
    finally:
        sink.close()


def follow(policy, demo, chunks, opening=None):
    """An ideal arm, before a frame that never changes. Its closed fingers read `opening`."""
    policy.reset()
    states = [demo.states[0]]
    for _ in range(chunks):
        for action in policy.predict([demo.frame(0)], states[-1:]):
            states.append(np.append(states[-1][:6] + action[:6], action[6] or opening))
        if policy.status.gave_up:
            break
    return np.array(states)


def test_a_copy_of_the_run_alone_pours_in_the_simulator(run):
    shutil.copytree(run, "runs/pour")
    assert "score: 1/1" in run_iwr("eval", "--policy=pour", "--trials=1", "--log-only").out


@pytest.mark.parametrize("disturbance", [{"bumped_rad": 0.07}, {"moved_m": 0.05}], ids=str)
def test_it_pours_although_the_camera_or_the_cup_is_moved_on_the_way(policy, disturbance):
    assert ending_of(policy, **disturbance).code == "success"


def test_with_only_look_alikes_about_it_holds_still_and_names_the_task(policy):
    assert f"object 1 of the task {TASK} is not in view" in str(ending_of(policy, absent=True))


def test_the_report_has_the_cup_with_its_heading_and_the_basin(run, policy):
    page = (run / "warp.html").read_text()
    assert len(policy.checkpoint.learned.objects) == 2 and page.count("<img") == 4
    assert "Object 1</span>. It looks for its place and its heading." in page


def test_the_marks_are_on_the_red_cup_and_the_purple_basin(policy, demos):
    demo = next(iter(open_dataset(demos)))
    follow(policy, demo, 1)
    cup, basin = (demo.image(0)[int(256 * m["y"]), int(256 * m["x"])] for m in policy.status.marks)
    assert (cup.argmax(), basin.argmax(), basin.argmin()) == (0, 2, 1)


def test_fingers_that_keep_closing_on_nothing_try_again_and_then_give_up(policy, demos):
    states = follow(policy, next(iter(open_dataset(demos))), 150, opening=0.02)
    assert (np.diff(states[:, 6]) < -0.5).sum() == 5 and abs(states[:, 3]).max() < 0.3
    assert policy.status.gave_up and policy.status.code == "failed"


def test_a_hand_that_does_not_follow_is_held(policy, demos):
    demo = next(iter(open_dataset(demos)))
    policy.reset()
    for _ in range(12):
        chunk = policy.predict([demo.frame(0)], demo.states[:1])
    assert policy.status.gave_up and policy.status.code == "blocked" and not chunk[:, :6].any()


def test_another_cameras_view_holds_the_arm(policy, demos, palo):
    policy.reset()
    chunk = policy.predict(
        [next(iter(open_dataset(palo))).frame(0)], next(iter(open_dataset(demos))).states[:1]
    )
    assert policy.status.code == "view" and not chunk[:, :6].any()


@pytest.mark.parametrize("flag", ["--executed-steps=1", "--mode=overlapped"])
def test_it_refuses_to_have_its_chunks_cut_short(run, flag):
    assert "must be played whole" in run_iwr("eval", "--policy", run, flag, fails=True).err
    Path("p.yaml").write_text("extends: warp\npolicy: {horizon: 4}")
    said = run_iwr("teach", "--demos", run.parents[1] / "demos", "--preset=p.yaml", fails=True).err
    assert "counts its steps" in said
