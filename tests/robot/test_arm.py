import dataclasses
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core.robot.arm import Arm
from iwr_core.robot.arms import wx250s
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.limits import LimitError, Limits
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig
from robot.bench import FRAME, START, Bench, state

PRESSED = Reason(Cause.STOP_REQUESTED)
SLEEP = [0, -1.80, 1.55, 0, 0.8, 0]


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def moving(bench):
    """Half a second into a two-second move of the policy's, with the gripper closed."""
    assert bench.send("policy", (2.0, state(x=0.38, opening=0))) is None
    bench.run(0.5, beating=True)
    return bench


def test_points_are_reached_at_their_times_along_straight_lines(moving):
    assert_allclose(moving.target, state(x=0.32, opening=0), atol=1e-9)
    moving.run(1.5, beating=True)
    assert_allclose(moving.target, state(x=0.38, opening=0), atol=1e-9)
    assert_allclose(
        wx250s.forward(moving.commands[-1].angles).state[:6], moving.target[:6], atol=1e-9
    )


def test_a_closed_gripper_is_commanded_past_the_fingers_travel(moving):
    assert moving.commands[-1].finger_m == pytest.approx(0.010)


def test_a_new_chunk_replaces_points_from_its_first_time_on(bench):
    bench.send("policy", (0.4, state(x=0.32)), (0.8, state(x=0.34)), (1.2, state(x=0.36)))
    bench.send("policy", (0.8, state(x=0.32, y=0.02)))
    bench.run(0.4, beating=True)
    assert_allclose(bench.target, state(x=0.32), atol=1e-9)
    bench.run(1.0, beating=True)
    assert_allclose(bench.target, state(x=0.32, y=0.02), atol=1e-9)


def test_a_chunk_that_is_wholly_late_loses_no_motion(bench):
    bench.run(1.0)
    bench.send("policy", (-0.4, state(y=0.02)), (-0.1, state(y=0.04)), age_s=0.5)
    bench.run(0.7, beating=True)
    assert_allclose(bench.target, state(y=0.04), atol=1e-9)


def test_an_empty_chunk_cancels(moving):
    moving.send("policy")
    assert moving.holds_still(beating=True)


@pytest.mark.parametrize("source", ["policy", "teleop"])
def test_silence_holds_the_arm_in_the_middle_of_a_chunk(bench, source):
    bench.send(source, (2.0, state(x=0.38, opening=0)))
    bench.run(0.26, beating=source == "teleop")  # The policy's heartbeat is not teleop's.
    assert {"policy": "policy", "teleop": "keyboard"}[source] + " fell silent" in str(
        bench.arm.reason
    )
    assert bench.arm.faults == (source == "policy")
    assert bench.holds_still(beating=True)
    assert 0.305 < bench.target[0] <= 0.31
    assert bench.target[6] == 0


def test_teleop_outranks_the_policy_and_voids_its_older_chunks(moving):
    before = moving.arm.interruptions
    assert moving.send("teleop", (0.1, state(x=0.32, y=0.01))) is None
    assert "teleop" in str(moving.send("policy", (0.5, state(x=0.35))))
    moving.run(0.2)
    moving.send("teleop")
    assert "stamped before" in str(moving.send("policy", (0.5, state(x=0.35)), age_s=0.1))
    assert moving.holds_still(beating=True)
    assert_allclose(moving.target, state(x=0.32, y=0.01), atol=1e-9)
    assert moving.arm.interruptions == before + 1


def test_a_grip_takes_over_even_when_its_chunk_is_refused(moving):
    assert "over the limit" in str(moving.send("teleop", (0.1, state(y=0.2))))
    assert "teleop" in str(moving.send("policy", (0.5, state(x=0.35))))


def test_a_stop_is_latched(moving):
    moving.arm.stop(PRESSED, moving.now_s)
    assert "stopped" in str(moving.send("teleop", (0.1, state(x=0.33))))
    with pytest.raises(LimitError, match="a person pressed stop"):
        moving.arm.home(moving.now_s)
    assert moving.holds_still(beating=True)
    moving.arm.resume(moving.now_s)
    assert "stamped before" in str(moving.send("policy", (0.5, state(x=0.33)), age_s=0.1))
    assert moving.send("policy", (0.5, state(x=0.33))) is None


def test_a_stop_before_the_motors_are_heard_is_kept():
    arm = Arm(Rig(name="test"), FRAME)
    arm.stop(PRESSED, 0.0)
    assert arm.tick(0.0) is None
    arm.on_joints(Joints(np.array(SLEEP), 0.02), 0.1)
    arm.tick(0.1)
    assert (arm.mode, arm.reason) == ("stopped", PRESSED)


@pytest.mark.parametrize(
    ("how", "why"),
    [({"frame": "sim/base_link"}, "another arm"), ({"age_s": 3}, "old"), ({"age_s": -0.1}, "old")],
)
def test_a_chunk_for_another_arm_or_time_changes_nothing(moving, how, why):
    assert why in str(moving.send("teleop", (0.5, state(y=0.05)), **how))
    moving.run(1.5, beating=True)
    assert_allclose(moving.target, state(x=0.38, opening=0), atol=1e-9)


@pytest.mark.parametrize(
    ("points", "why"),
    [
        ([(0.5, state(x=np.nan))], "not finite"),
        ([(0.5, state(opening=np.inf))], "not finite"),
        ([(0.5, state(x=0.33)), (1.0, state(x=0.33, y=0.15))], "a step of 0.150 m"),
        ([(0.5, state(yaw=1.0))], "a turn of 1.00 rad"),
        ([(0.5, state()), (0.5, state())], "do not increase"),
        ([(100, state())], "within 60 s"),
        ([(0.01 * i, state()) for i in range(1, 300)], "over 256 points"),
    ],
)
def test_a_bad_chunk_holds_the_arm_and_says_why(moving, points, why):
    moving.send("policy", *points)
    assert why in str(moving.arm.reason)
    assert moving.holds_still(beating=True)


def test_the_target_stops_at_the_floor_and_does_not_wind_up(bench):
    bench.send("policy", *[(0.4 * i, state(z=0.15 - 0.05 * i)) for i in range(1, 7)])
    assert "floor" in str(bench.arm.reason)
    bench.run(3, beating=True)
    assert bench.target[2] == pytest.approx(0.014)  # The fingertips reach 14 mm further.
    bench.send("policy", (0.2, state(z=0.034)))
    bench.run(0.2, beating=True)
    assert bench.target[2] == pytest.approx(0.034)


@pytest.mark.parametrize(
    ("path", "why"),
    [
        (
            [state(x=0.3 + 0.03 * i, y=0.05 * i, z=0.15 + 0.03 * i) for i in range(1, 6)],
            "reach|fast",
        ),
        ([state(roll=0.4 * i) for i in range(1, 6)], "tilt"),
    ],
)
def test_an_impossible_path_holds_where_it_becomes_so(bench, path, why):
    bench.send("policy", *[(0.5 * (i + 1), s) for i, s in enumerate(path)])
    bench.run(3, beating=True)
    assert any(word in str(bench.arm.reason) for word in why.split("|"))
    assert bench.holds_still(beating=True)
    assert_allclose(
        wx250s.forward(bench.commands[-1].angles).state[:6], bench.target[:6], atol=1e-9
    )


def test_a_sudden_point_is_approached_at_the_speed_limit(bench):
    bench.send("policy", (0.001, state(y=0.09)))
    bench.run(0.1, beating=True)
    assert bench.target[1] == pytest.approx(0.1 * bench.rig.limits.speed_m_s)


@pytest.mark.parametrize("reading", [None, Joints(np.full(6, np.nan), 0.02)])
def test_stale_or_senseless_joint_states_hold_the_arm(moving, reading):
    moving.run(0.28, beating=True, reading=lambda _: reading)
    assert "joint states" in str(moving.arm.reason)
    assert (moving.arm.faults, moving.arm.fault) == (1, moving.arm.reason)
    assert moving.holds_still(beating=True)


@pytest.mark.parametrize("jump_s", [-5.0, 1.0])
def test_a_clock_that_jumps_holds_the_arm(moving, jump_s):
    moving.now_s += jump_s
    assert moving.holds_still(beating=True)
    assert "clock" in str(moving.arm.reason)


def test_a_blocked_arm_stops(bench):
    stuck = bench.commands[-1]
    bench.send("policy", (0.5, state(y=0.09)), (1.0, state(y=0.18)))
    bench.run(1.5, beating=True, reading=lambda _: stuck)
    assert bench.arm.mode == "stopped"
    assert "mm from its target" in str(bench.arm.reason)
    assert not bench.arm.faults  # It was driven there, which is no fault of the rig's.


def test_lasting_effort_stops_the_arm_and_a_spike_does_not(moving):
    def strained(command):
        return dataclasses.replace(command, efforts_ma=np.array([0, 0, -1500, 0, 0, 0]))

    moving.run(0.2, beating=True, reading=strained)
    moving.run(0.1, beating=True)
    assert moving.arm.mode == "policy"
    moving.run(0.5, beating=True, reading=strained)
    assert (moving.arm.mode, str(moving.arm.reason)) == ("stopped", "the elbow motor draws 1500 mA")


def test_the_last_motors_effort_is_named_as_a_load(moving):
    efforts = np.array([0, 0, 0, 0, 0, 1345])
    moving.run(0.5, beating=True, reading=lambda c: dataclasses.replace(c, efforts_ma=efforts))
    assert str(moving.arm.reason) == "the wrist_rotate motor is at 50% of its full load"


def test_a_sagging_arm_does_not_sink(bench):
    sag = np.array([0, 0.03, 0.02, 0, 0, 0])
    assert bench.holds_still(reading=lambda command: Joints(command.angles + sag, 0.035))


def test_homing_lets_go_then_lifts_then_moves_across():
    low = wx250s.inverse(Pose.from_state(state(x=0.22, y=0.15, z=0.03)))
    bench = Bench(angles=low)
    bench.arm.home(bench.now_s)
    assert "homing" in str(bench.send("teleop", (0.1, state())))
    bench.run(6)
    assert bench.arm.mode == "holding"
    assert_allclose(bench.target, START, atol=1e-9)
    path = np.array([wx250s.forward(command.angles).position for command in bench.commands])
    assert_allclose(path[path[:, 2] < 0.135, :2] - [0.22, 0.15], 0, atol=1e-3)
    speeds = np.abs(np.diff([command.angles for command in bench.commands], axis=0)) / 0.02
    assert speeds.max() <= bench.rig.limits.homing_speed_rad_s + 1e-9


def test_homing_wakes_a_sleeping_arm_and_can_be_stopped():
    bench = Bench(angles=SLEEP)
    bench.arm.home(bench.now_s)
    bench.run(1.5)
    bench.arm.stop(PRESSED, bench.now_s)
    assert bench.holds_still()
    bench.arm.resume(bench.now_s)
    assert bench.holds_still()
    bench.arm.home(bench.now_s)
    bench.run(10)
    assert_allclose(bench.target, START, atol=1e-9)


def test_the_default_limits_let_the_real_recordings_through(recordings):
    """The recorded targets as teleop's chunks, against the recorded joints and efforts."""
    for observed, _ in recordings:
        arm, times_s = Arm(Rig(name="real"), FRAME), np.array(observed["time_stamp"])
        now_s, targets = times_s[0], [Pose.from_state(s) for s in observed["desired_state"]]
        for step, end_s in enumerate(times_s[1:]):
            reading = Joints(observed["qpos"][step], 0.02, observed["joint_effort"][step])
            while now_s < end_s:
                arm.on_joints(reading, now_s)
                arm.tick(now_s)
                chunk = Chunk(now_s, FRAME, (Point(end_s, targets[step + 1]),))
                assert arm.on_chunk("teleop", chunk, now_s) is None
                now_s += 0.02
            assert arm.target.distance_m(targets[step + 1]) < 0.006
        assert (arm.limit_hits, arm.mode) == (0, "teleop")


def test_a_blocked_arm_is_resumed_where_it_is(bench):
    stuck = bench.commands[-1]
    bench.send("policy", (0.5, state(y=0.09)), (1.0, state(y=0.18, opening=0)))
    bench.run(1.5, beating=True, reading=lambda _: stuck)
    bench.arm.resume(bench.now_s)
    bench.run(1.0, reading=lambda _: stuck)
    assert bench.arm.mode == "holding"
    assert_allclose(bench.target, state(opening=0), atol=1e-9)


def test_parking_goes_by_the_start_pose_unless_the_arm_is_asleep():
    for angles, passes_start in (
        (wx250s.inverse(Pose.from_state(state(z=0.03))), True),
        (SLEEP, False),
    ):
        bench = Bench(angles=angles)
        bench.arm.home(bench.now_s, to_sleep=True)
        bench.run(10)
        path = [wx250s.forward(command.angles) for command in bench.commands]
        assert (min(pose.distance_m(bench.rig.start_pose) for pose in path) < 0.005) == passes_start
        assert_allclose(bench.commands[-1].angles, SLEEP)


def test_the_speed_scale_slows_driven_motion():
    bench = Bench(Rig(name="slow", limits=Rig(name="").limits.slowed(0.2)))
    bench.send("policy", (0.001, state(y=0.09)))
    bench.run(0.5, beating=True)
    assert bench.target[1] == pytest.approx(0.5 * 0.35 * 0.2)


def test_a_fault_that_cut_nothing_short_is_forgotten_when_it_ends(bench):
    bench.run(0.5, reading=lambda _: None)
    assert "joint states" in str(bench.arm.reason)
    bench.run(0.1)
    assert (bench.arm.mode, bench.arm.reason) == ("holding", None)


def test_an_arm_that_works_on_a_raised_counter_still_parks_and_wakes():
    bench = Bench(Rig(name="high", limits=Limits(floor_m=0.11)))
    for to_sleep, goal in ((True, SLEEP), (False, bench.commands[0].angles)):
        bench.arm.home(bench.now_s, to_sleep)
        bench.run(10)
        assert_allclose(bench.commands[-1].angles, goal)


def test_a_silence_after_the_last_point_has_its_reason_too(bench):
    bench.send("teleop", (0.06, state(x=0.31)))
    bench.run(0.3)
    assert (bench.arm.mode, "the headset sleeps" in str(bench.arm.reason)) == ("holding", True)


def test_a_resting_arm_starts_a_late_chunk_when_it_arrives_from_where_it_is(bench):
    bench.run(1.0)
    path = [(0.2 * i - 0.8, state(x=0.29 + 0.01 * i)) for i in range(7)]  # at 0.05 m/s
    assert bench.send("policy", *path, age_s=0.9) is None
    bench.run(0.4, beating=True)
    assert_allclose(bench.target, state(x=0.32), atol=1e-9)


def test_a_late_chunk_replaces_old_points_from_its_own_first_time(bench):
    bench.send("policy", (0.59, state(x=0.33)), (1.0, state(x=0.35)))
    bench.run(0.4, beating=True)
    bench.send("policy", (-0.02, bench.target), (0.2, state(x=0.32, y=0.01)), age_s=0.1)
    bench.run(0.1, beating=True)
    assert bench.target[1] == pytest.approx(0.01 * 0.1 / 0.22)  # at the new chunk's own speed


def test_a_stuck_wrist_stops_the_arm_and_is_named(bench):
    def stuck(command):
        return Joints(np.append(command.angles[:5], 0.0), 0.035)

    bench.send("policy", *[(0.4 * i, state(yaw=0.4 * i)) for i in range(1, 5)])
    bench.run(2.0, beating=True, reading=stuck)
    assert bench.arm.mode == "stopped"
    assert re.fullmatch(
        r"the wrist_rotate joint is \d\d degrees from its target", str(bench.arm.reason)
    )


def test_an_arm_that_trails_by_its_lag_at_top_speed_is_not_stopped():
    bench = Bench(Rig(name="strict", limits=Limits(tracking_error_m=0.03, strain_s=0.1)))
    bench.run(0.3)
    sides = [0.08, 0.16, 0.24, 0.16, 0.08, 0.0, -0.08, -0.16]
    bench.send("policy", *[(0.23 * (i + 1), state(y=y)) for i, y in enumerate(sides)])
    bench.run(0.6, beating=True, reading=lambda _: bench.commands[-12])
    assert bench.arm.measured.distance_m(bench.arm.target) > 0.08
    bench.run(1.6, beating=True, reading=lambda _: bench.commands[-12])
    assert (bench.arm.mode, bench.arm.reason) == ("policy", None)


@pytest.mark.parametrize("speed", [1.0, 0.3])
@pytest.mark.parametrize("outside", [{"y": 0.266}, {"z": 0.003}, {"roll": 1.45}])
def test_from_outside_the_limits_the_arm_moves_back_in_at_its_speed_and_never_out(outside, speed):
    start, limits = state(**outside), Limits().slowed(speed)
    bench = Bench(Rig(name="out", limits=limits), wx250s.inverse(Pose.from_state(start)))
    inward = (START - start) / np.abs(START - start).max() * 0.09
    for asked in (start, start - inward / 10):
        bench.send("teleop", (0.06, asked))
        bench.run(0.1)
        assert bench.arm.target.distance_m(Pose.from_state(start)) < 0.002
    for _ in range(10):
        bench.send("teleop", (0.001, start + inward))
        bench.run(0.1)
    assert_allclose(bench.target, start + inward, atol=1e-9, err_msg=str(bench.arm.reason))
    path = [wx250s.forward(command.angles).position for command in bench.commands]
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() <= limits.speed_m_s * 0.02 + 1e-9


def test_resuming_never_takes_its_target_from_a_stale_reading(bench):
    stuck = bench.commands[-1]
    bench.send("policy", (0.5, state(y=0.09)), (1.0, state(y=0.18)))
    bench.run(1.5, beating=True, reading=lambda _: stuck)
    bench.run(1.0, reading=lambda _: None)
    before = bench.target
    bench.arm.resume(bench.now_s)
    assert_allclose(bench.target, before)
