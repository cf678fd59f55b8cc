import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.teleop.clutch import Clutch
from robot.bench import LIMITER, state


class Hand:
    def __init__(self):
        self.clutch, self.time_s = Clutch(0.1, LIMITER), 0.0

    def at(self, gripped=True, after_s=0.02, tracked=True, **changes):
        self.time_s += after_s
        sagging, target = Pose.from_state(state(z=0.139)), Pose.from_state(state())
        hand = Pose.from_state(state(**{"x": 2.0, "z": 1.0, "yaw": 1.0} | changes))
        seen = Observation(self.time_s, "arm", sagging, target)
        return self.clutch.update(hand if tracked else None, gripped, seen)


@pytest.fixture
def hand():
    hand = Hand()
    assert hand.at(gripped=False) is None
    assert_allclose(hand.at().points[0].pose.state, state(), atol=1e-12)
    return hand


def test_the_target_moves_as_the_hand_does_from_the_previous_target(hand):
    chunk = hand.at(x=2.025, yaw=1.2, opening=0.25)
    assert (chunk.stamp_s, chunk.frame_id) == (hand.time_s, "arm")
    assert_allclose(chunk.points[0].pose.state, state(x=0.325, yaw=0.2, opening=0.25), atol=1e-12)


def test_letting_go_cancels_once_and_leaves_the_gripper_alone(hand):
    assert hand.at(gripped=False).points == ()
    assert hand.at(gripped=False) is None


@pytest.mark.parametrize(
    "fault",
    [
        {"tracked": False},
        {"after_s": 0.3},
        {"x": 2.04},
        {"x": 2.095, "after_s": 0.2},
        {"yaw": 1.3},
        {"y": np.nan},
    ],
)
def test_after_a_fault_nothing_moves_until_a_fresh_grip(hand, fault):
    assert hand.at(**fault).points == ()
    assert [hand.at() for _ in range(5)] == [None] * 5
    assert hand.clutch.let_go_because
    hand.at(gripped=False)
    assert hand.at().points
    assert not hand.clutch.let_go_because


def test_a_grip_that_follows_a_release_takes_hold_across_a_gap_and_moves_nothing():
    hand = Hand()
    hand.at(gripped=False)
    assert_allclose(hand.at(after_s=1.0, x=2.5).points[0].pose.state, state(), atol=1e-12)


def test_it_lets_go_of_an_arm_that_would_refuse_its_command(hand):
    elsewhere = Pose.from_state(state(y=0.14))
    seen = Observation(hand.time_s + 0.02, "arm", elsewhere, elsewhere)
    assert (
        hand.clutch.update(Pose.from_state(state(x=2.0, z=1.0, yaw=1.0)), True, seen).points == ()
    )
    assert not hand.clutch.engaged


def test_a_grip_that_is_held_from_the_start_moves_nothing():
    hand = Hand()
    assert [hand.at() for _ in range(5)] == [None] * 5


def test_an_operator_who_watches_the_arm_can_press_on_the_floor_for_as_long_as_they_like():
    clutch, arm = Clutch(0.1, LIMITER), Pose.from_state(state(z=0.02, yaw=0.3))
    for frame in range(200):
        meant = Pose.from_state(state(z=0.005 if frame > 1 else 0.02, yaw=0.3, roll=0.05))
        seen = Observation(frame / 10, "arm", arm, arm)
        chunk = clutch.update(clutch.hand_for(meant), frame > 0, seen)
    assert_allclose(chunk.points[0].pose.state[:3], meant.position, atol=1e-9)
