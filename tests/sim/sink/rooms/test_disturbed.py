"""Trials with the item absent or moved, or with the camera bumped."""

import contextlib
import dataclasses
from pathlib import Path

import numpy as np
import pytest

from evaluation.logs import plan_of
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.entries import End
from iwr_core.evaluation.evaluation import Evaluation, conclude
from iwr_core.evaluation.folder import Folder, Identity
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.schedule import pending
from iwr_core.robot.ending import Ending
from iwr_core.robot.rotations import angle_between
from iwr_core.robot.task import PropRegion, load_task
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.rooms.layout import LIKE_COLOUR, LIKE_SHAPE
from iwr_core.sim.sink.scenes import draw_scene, simulated

from .suite import HARD, RIG, TASKS

LISTED = dataclasses.replace(
    TASKS["kitchen-corn"],
    props=(
        PropRegion(kind="corn", x_m=(0.25, 0.3), y_m=(-0.1, -0.05)),
        PropRegion(kind="plate", x_m=(0.3, 0.3), y_m=(0.1, 0.1)),
    ),
)
ALL = TASKS | {name: simulated(task) for name, task in HARD.items()} | {"listed": LISTED}


@contextlib.contextmanager
def trial(name, **disturbance):
    with contextlib.closing(Sink(RIG, dataclasses.replace(ALL[name], **disturbance))) as sink:
        sink.reset(0, 1)
        yield sink


def operated(sink):
    """Yields at each frame, until the operator or the judge ends the trial."""
    operator = operator_for(sink.world.scene, "", RIG)
    while not (operator.done or sink.judge().ending):
        if chunk := operator.step(sink.observe(), sink.world.landmarks()):
            sink.arm.on_chunk("teleop", chunk, sink.time_s)
        sink.next_frame()
        yield


@pytest.mark.parametrize("name", ALL)
def test_a_look_alike_lies_where_the_absent_item_would_have(name):
    task, absent = ALL[name], dataclasses.replace(ALL[name], absent=True)
    assert draw_scene(absent, "demo/0/0") == draw_scene(task, "demo/0/0")
    item, props = draw_scene(task, "trial/0/1").props[0], draw_scene(absent, "trial/0/1").props
    kinds = [prop.kind for prop in props]
    assert [kinds.count(kind) for kind in (task.item, LIKE_COLOUR, LIKE_SHAPE)] == [0, 1, 1]
    assert task.place in kinds
    assert any(p.lookalike and (p.x_m, p.y_m) == (item.x_m, item.y_m) for p in props)


def test_either_look_alike_may_take_the_items_place():
    task = dataclasses.replace(ALL["dev-pour"], absent=True)
    assert {draw_scene(task, f"trial/0/{n}").item for n in range(8)} == {LIKE_COLOUR, LIKE_SHAPE}


@pytest.mark.parametrize("name", ["dev-potato", "dev-push", "dev-pour"])
def test_with_the_item_absent_a_lift_or_a_shove_ends_the_trial_and_waiting_does_not(name):
    with trial(name, absent=True) as sink:
        sink.world.step(3)
        assert sink.judge().ending is None
        start = sink.world.item_pose()
        list(operated(sink))
        assert sink.judge().ending == Ending("unrecoverable")
        assert 0.015 < sink.world.item_pose().distance_m(start) < 0.045
        sink.reset(0, 2)
        assert sink.judge().ending is None


def test_with_the_item_absent_the_log_and_the_report_count_taking_nothing_as_success():
    Path("t.yaml").write_text("extends: dev-pour\nsim: {absent: true}")
    codes = "step_limit", "gave_up", "unrecoverable", "safety_stop"
    plan = plan_of("a", "t.yaml", simulated=True, scorer="simulator", trials=len(codes))
    folder, workspace = Folder(Path("evaluations/e")), Workspace.at()
    folder.add_identities({plan.policies[0].weights: Identity(name="a", method="a")})
    log, evaluation = TrialLog.create(folder.log, plan), Evaluation(workspace, folder, plan, {})
    for start, ending in zip(pending(log), map(Ending, codes), strict=True):
        end = End.of(start.label, ending, duration_s=9, limit_hits=0, forfeited=ending.forfeits)
        log.append(start, end, evaluation.simulator_verdict(end, 0, "other"))
    failures = [trial.verdict.failure for trial in TrialLog(folder.log).trials.values()]
    assert failures == [None, None, "other", "safety stop"]
    assert "for taking nothing: 2/4" in conclude(folder, log, workspace).lines()[-1]
    page = folder.report.read_text()
    assert "a success means that the arm took nothing" in page
    assert "the arm lifted or shoved something else" in page
    assert load_task("dev-pour").success not in page


def test_a_bump_turns_the_camera_once_before_the_grasp_and_the_next_trial_has_it_back():
    with trial("dev-potato", bumped_rad=0.07) as sink:

        def view():
            return sink.world.data.camera("main").xmat.reshape(3, 3).copy()

        before = view()
        seen = [(angle_between(before, view()), sink.world.item_is_held()) for _ in operated(sink)]
        turns_rad, held = np.transpose(seen)
        assert set(turns_rad.round(6)) == {0, 0.07}
        assert (np.diff(turns_rad) > -1e-9).all()
        assert 0 < np.argmax(turns_rad > 0.01) < np.argmax(held)
        first_rad = sink.world.scene.bump_rad
        sink.reset(0, 2)
        assert np.array_equal(view(), before)
        assert not np.allclose(sink.world.scene.bump_rad, first_rad)
    assert not draw_scene(
        dataclasses.replace(ALL["dev-potato"], bumped_rad=0.07), "demo/0/0"
    ).bump_rad


def test_a_moved_cup_takes_its_beads_along():
    with trial("dev-pour", moved_m=0.05) as sink:
        list(operated(sink))
        assert sink.judge().ending == Ending("success")
