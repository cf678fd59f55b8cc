"""Keypoints from three simulated demos, with the camera at the side, in closed loop.

A rule that heads for the tracker's keypoint takes the network's place here. test_closed_loop.py
tests the two together.
"""

import contextlib
import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from iwr_core import load_policy
from iwr_core.learners.keypoints.stages import KINDS
from iwr_core.learners.keypoints.steps import GOAL, KIND
from iwr_core.policy.protocol import GaveUp, act
from iwr_core.robot.execution import start_rollout
from iwr_core.robot.grip import Grip
from iwr_core.sim.rollout import ChunkPlayer, roll_out
from iwr_core.sim.sink.engine import mujoco
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.props import ITEMS
from iwr_core.sim.sink.rooms.layout import LIKE_SHAPE
from sim.sink.rooms.suite import DEV, RIG
from support import teach_keypoints

TASK = DEV["dev-potato"]


def head_for_the_keypoint(_, staged):
    state, goal, kind = staged[-1, :7], staged[-1, GOAL], KINDS[int(staged[-1, KIND])]
    left = (goal - state)[:6]
    arrived = np.linalg.norm(left[:3]) < 0.005
    if np.linalg.norm(left[:2]) > 0.012:  # It travels high, and comes down from above.
        left[2] = 0.13 - state[2]
        left[:2] *= state[2] > 0.1
    step = left / max(3, np.linalg.norm(left[:3]) / 0.02)
    opens = {"grasp": not arrived and state[6] > 0.9, "release": arrived}.get(kind, True)
    return np.tile([*step, opens], (4, 1))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return teach_keypoints(tmp_path_factory.mktemp("keypoints"), "dev-potato", demos=3)


@pytest.fixture
def policy(run):
    policy = load_policy(run)
    policy.actor._sample = head_for_the_keypoint
    return policy


@pytest.fixture
def sink():
    with contextlib.closing(Sink(RIG, dataclasses.replace(TASK, moved_m=0.05))) as sink:
        sink.reset(0, 1)
        yield sink


def outcome_of(policy, sink):
    rollout = start_rollout(policy.checkpoint.execution(), policy.history, 120, RIG.lag_s)
    return roll_out(sink, ChunkPlayer(policy, rollout, 0.1))


def error_m(policy, sink):
    act(policy, [sink.observe()])
    return np.linalg.norm(
        policy.actor.tracker.keypoint(0)[:2] - sink.world.item_pose().position[:2]
    )


def lift_the_item(sink, by_m):
    sink.world.joint_of(TASK.item).qpos[2] += by_m
    mujoco.mj_forward(sink.world.model, sink.world.data)


def test_the_demos_calibrate_a_camera_at_the_side(policy, sink):
    true = sink.world.model.camera("main").pos
    found = policy.actor.tracker._perception.camera.position
    ways = [(p - (0.3, 0, 0.05)) / np.linalg.norm(p - (0.3, 0, 0.05)) for p in (true, found)]
    assert np.degrees(np.arccos(ways[0] @ ways[1])) < 6
    assert error_m(policy, sink) < 0.008


def test_it_follows_a_thing_that_is_moved_while_the_arm_reaches(policy, sink):
    start = sink.world.item_pose().position.copy()
    goals = []
    policy.actor._sample = lambda *a: goals.append(a[1][-1, GOAL][:2]) or head_for_the_keypoint(*a)
    assert outcome_of(policy, sink).ending.code == "success"
    assert any(0.04 < np.linalg.norm(goal - start[:2]) < 0.06 for goal in goals)


def test_a_grasp_that_closes_on_air_is_tried_again(policy, sink):
    closed_on_air = sink.observe().measured.state * [1, 1, 1, 1, 1, 1, 0.1]
    frame = sink.observe().frames
    policy.predict([frame], [sink.observe().measured.state])
    assert policy.predict([frame], [closed_on_air]).tolist() == [[0, 0, 0, 0, 0, 0, 1]] * 4
    assert policy.actor.tracker.number == 0


@pytest.mark.parametrize(("empty", "lets_go"), [(None, False), (0.04, False), (0.07, True)])
def test_in_mid_air_the_fingers_open_only_at_the_rigs_own_empty_reading(
    policy, sink, empty, lets_go
):
    policy.actor.tracker.grip, seen = Grip(empty), sink.observe()
    for z_m, opening in ((0.15, 1), (0.05, 0.5), (0.1, 0.07)):
        policy.predict([seen.frames], [[0.3, 0, z_m, 0, 0, 0, opening]])
    assert policy.actor.tracker.number == (0 if lets_go else 1)


def test_a_peak_beyond_the_edge_of_the_search_is_compared_like_any_other(policy, sink):
    act(policy, [sink.observe()])
    sighting, grid = (
        policy.actor.tracker._sightings[0],
        policy.actor.tracker._perception.detectors[0].grid,
    )
    beyond = sighting.peak._replace(
        place=grid[-1] + 0.014 + 0.014j, score=0.9 * sighting.peak.score
    )
    assert not sighting._is_better(beyond)


def test_an_error_in_the_policy_ends_the_trial_with_its_cause(policy, sink):
    policy.actor._sample = lambda *_: np.zeros(0).max()
    ending = outcome_of(policy, sink).ending
    assert (ending.code, "it raised ValueError: zero-size" in str(ending)) == ("policy_error", True)


def test_a_bumped_camera_is_allowed_for(policy, sink):
    camera = sink.world.model.camera("main")
    turned = Rotation.from_quat(camera.quat[[1, 2, 3, 0]]) * Rotation.from_rotvec([0.03, 0.04, 0])
    camera.quat[:], camera.pos[:] = turned.as_quat()[[3, 0, 1, 2]], camera.pos + 0.005
    lift_the_item(sink, 0)
    assert error_m(policy, sink) < 0.008
    assert abs(policy.actor.tracker.homography - np.eye(3)).max() > 3


def test_with_the_thing_missing_it_holds_and_does_not_start_when_that_comes_back(policy, sink):
    lift_the_item(sink, 5)
    for _ in range(2):
        assert act(policy, [sink.observe()]).tolist() == [[0, 0, 0, 0, 0, 0, 1]] * 4
    with pytest.raises(GaveUp, match=r"the object to grasp \(stage 1\) is not in view"):
        act(policy, [sink.observe()])
    lift_the_item(sink, -5)
    seen = sink.observe()
    assert not policy.predict([seen.frames], [seen.measured.state])[:, :6].any()
    policy.reset()
    assert act(policy, [sink.observe()])[:, :6].any()


def test_with_two_alike_it_holds_and_says_so(policy, sink):
    scene = sink.world.scene
    (item,) = (prop for prop in scene.props if prop.kind == TASK.item)
    twin = dataclasses.replace(item, kind=LIKE_SHAPE, lookalike=ITEMS[TASK.item])
    twin = dataclasses.replace(twin, x_m=item.x_m + (0.07 if item.x_m < 0.28 else -0.07))
    props = [prop for prop in scene.props if not prop.kind.startswith("like")]
    sink.restart(RIG, dataclasses.replace(scene, props=(*props, twin)))
    assert not act(policy, [sink.observe()])[:, :6].any()
    assert str(policy.actor.tracker.doubt).startswith("two objects match the object to grasp")
