"""The rules of success, the scripted operator, and the prior that it makes."""

import contextlib
import dataclasses
import math

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.sim.sink.engine import mujoco
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.prior import attempt, demonstrate
from iwr_core.sim.sink.props import COUNTER_M
from iwr_core.sim.sink.rooms_prior import KINDS, RoomsPrior
from iwr_core.sim.sink.scenes import draw_scene, room_of
from iwr_core.sim.sink.world import World
from sim.sink.replay import replay
from support import run_iwr

from .suite import DEV, RIG, TASKS, TEST


def attempted(task, key, flaw=None):
    scene, sink = draw_scene(task, key), Sink(RIG, task)
    with contextlib.closing(sink):
        sink.restart(RIG, scene)
        assert not any(sink.world.subgoals())
        attempt(sink, RIG, operator := operator_for(scene, key, RIG, flaw))
    return sink.world, operator


def dropped_at(task, position):
    """The world after the item has been let go there, and has come to rest."""
    world = World(RIG, draw_scene(task, "trial/0/1"))
    joint = world.data.joint(int(world.model.body(task.item).jntadr[0]))
    joint.qpos[:3] = position(world)
    mujoco.mj_forward(world.model, world.data)
    for _ in range(50):
        world.step(0.02)
    return world


@pytest.mark.parametrize("name", TASKS)
def test_the_operator_does_every_task(name):
    assert attempted(TASKS[name], "demo/0/0")[0].succeeded()


def test_the_operator_pauses_overshoots_and_grasps_again():
    attempts = [attempted(DEV["dev-potato"], f"demo/0/{number}") for number in range(8)]
    assert all(world.succeeded() for world, _ in attempts)
    habits = {habit for _, operator in attempts for habit in operator.habits}
    assert habits == {"pause", "overshoot", "second grasp"}


@pytest.mark.parametrize("name", ["dev-stack", "dev-drawer", "dev-push", "dev-wipe"])
def test_an_operator_that_misjudges_the_place_fails(name):
    assert not attempted(DEV[name], "demo/0/0", "misses the place")[0].succeeded()


@pytest.mark.parametrize(("off_m", "stacked"), [(0.007, True), (0.009, False)])
def test_a_stack_must_be_true_to_8_mm(off_m, stacked):
    world = dropped_at(DEV["dev-stack"], lambda w: w.place_position() + np.array([off_m, 0, 0.015]))
    assert world.item_pose().position[2] > COUNTER_M + 0.04  # It has not fallen off.
    assert world.succeeded() == stacked


@pytest.mark.parametrize(("off_m", "arrived"), [(0.018, True), (0.022, False)])
def test_a_push_must_end_within_2_cm_of_the_mark(off_m, arrived):
    world = dropped_at(DEV["dev-push"], lambda w: w.place_position() + np.array([0, off_m, 0.012]))
    assert world.succeeded() == arrived


def test_an_item_on_the_shut_cabinet_is_not_in_the_drawer():
    world = dropped_at(DEV["dev-drawer"], lambda w: w.place_position() + np.array([0, 0, 0.055]))
    assert math.dist(world.item_pose().position[:2], world.place_position()[:2]) < 0.01
    assert not world.succeeded()


def test_an_item_that_is_not_held_wipes_nothing():
    world = dropped_at(DEV["dev-wipe"], lambda w: w.data.mocap_pos[6] + np.array([0, 0, 0.014]))
    assert not world.wiped.any()


def test_a_demo_played_blind_succeeds_only_in_its_own_scene():
    task = DEV["dev-chocolate"]
    with contextlib.closing(Sink(RIG, task)) as sink:
        sink.restart(RIG, draw_scene(task, "demo/0/0"))
        demo, endings = demonstrate(sink, RIG, "demo/0/0", ""), []
        for key in ("demo/0/0", "trial/0/1", "trial/0/2", "trial/0/3"):
            sink.restart(RIG, draw_scene(task, key))
            endings.append(replay(sink, demo, len(demo)).ending.code == "success")
    assert endings == [True, False, False, False]


@pytest.mark.parametrize("name", ["dev-courgette", "dev-drawer", "dev-push"])
def test_in_a_moved_trial_the_item_jumps_once_by_5_cm_and_can_still_be_got(name):
    task = dataclasses.replace(DEV[name], moved_m=0.05)
    assert draw_scene(task, "demo/0/0") == draw_scene(DEV[name], "demo/0/0")
    assert draw_scene(task, "trial/0/1").props == draw_scene(DEV[name], "trial/0/1").props
    with contextlib.closing(Sink(RIG, task)) as sink:
        sink.reset(0, 1)
        operator, path = operator_for(sink.world.scene, "", RIG), []
        while not operator.done:
            path.append([*sink.world.item_pose().position, sink.world.item_is_held()])
            if chunk := operator.step(sink.observe(), sink.world.landmarks()):
                sink.arm.on_chunk("teleop", chunk, sink.time_s)
            sink.next_frame()
    untouched = np.array(path)[: np.argmax(np.array(path)[:, 3]), :3]
    moves = np.linalg.norm(np.diff(untouched, axis=0), axis=1)
    assert moves[moves > 0.01] == pytest.approx([0.05], abs=0.001)
    assert sink.world.succeeded()


def test_the_prior_has_every_skill_in_every_room_and_nothing_of_a_tasks():
    prior = RoomsPrior(RIG, 960, 0, 24)
    pairs = [(prior.room_of(number), number % len(KINDS)) for number in range(960)]
    assert {pairs.count(pair) for pair in pairs} == {960 // 24 // len(KINDS)}
    named_alike = dataclasses.replace(TEST["kitchen-corn"], room=prior.room_of(0))
    assert room_of(named_alike) != prior.room_of(0)
    theirs = {kind for items, places, _ in KINDS for kind in items}
    assert not theirs & {kind for task in TASKS.values() for kind in (task.item, task.place)}


def test_every_fifth_episode_of_the_prior_is_aimless_or_fails():
    prior = RoomsPrior(RIG, 10, 0, 2)
    with contextlib.closing(Sink(RIG, TEST["kitchen-corn"])) as sink:
        made = [
            (bool(prior._episode(sink, n, f"prior/0/{n}")), sink.world.succeeded()) for n in (3, 4)
        ]
    assert made == [(True, True), (True, False)]


def test_sim_prior_spreads_its_episodes_over_rooms():
    said = run_iwr("sim-prior", "--rooms", 3, "--episodes", 2, fails=True).err
    assert "2 episodes cannot fill 3 rooms" in said
    assert "2 episodes" in run_iwr("sim-prior", "--rooms", 2, "--episodes", 2).out
    first, second = (episode.image(0).astype(float) for episode in open_dataset("priors/rooms"))
    assert np.abs(first - second).mean() > 15
