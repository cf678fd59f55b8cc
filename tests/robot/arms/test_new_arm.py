"""An arm that is one file and one line in ARMS gets every limit, homing, parking and set-up."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core import IwrError
from iwr_core.robot.arms import ARMS
from iwr_core.robot.health import Joints
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.setup import RigDraft
from iwr_core.robot.teleop.clutch import Clutch
from iwr_core.sim.sink.props import Scene
from iwr_core.sim.sink.world import World
from robot.arms.seven_joints import CHAIN, MODEL
from robot.bench import FRAME, Bench, state
from robot.hostile import Geometry, assault, check

START = state(x=0.42, z=0.12)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(ARMS, "seven", MODEL)


def rig_of(text="arm: seven"):
    Path("rig.yaml").write_text(text)
    return load_rig("rig.yaml")


@pytest.fixture
def bench():
    return Bench(rig_of())


def test_a_rig_file_lies_over_its_arms_defaults():
    rig = rig_of("arm: seven\nlimits: {tilt_rad: 0.5}")
    assert (rig.model, rig.driver_kind, rig.joint_topic) == (MODEL, "ideal", "/seven/joint_states")
    assert (rig.limits.tilt_rad, rig.limits.joint_speed_rad_s) == (0.5, 1.5)
    assert (rig.arm, Rig(name="lab").arm) == ("seven", "wx250s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm: sevn", "Unknown arm 'sevn'. Did you mean 'seven'?"),
        ("arm: [seven]", "arm must be one value"),
        ("arm: seven\nlimits: {effort_ma: [900, 900]}", "limits.effort_ma has 2 values. Give 7."),
        ("limits: {effort_ma: [900, 900]}", "limits.effort_ma has 2 values. Give 6."),
        ("arm: seven\nstart_state: [0.3, -0.29, 0.1, 0, 0, 0, 1]", "out of reach"),
    ],
)
def test_a_rig_that_does_not_fit_its_arm_is_refused(text, message):
    with pytest.raises(IwrError) as refusal:
        rig_of(text)
    assert message in str(refusal.value)


def test_the_simulator_refuses_an_arm_that_it_has_no_model_of():
    with pytest.raises(IwrError, match="Unknown simulated arm 'seven'"):
        World(rig_of(), Scene((), "", ""))


def test_no_command_breaks_a_limit():
    chain = [("xyz"[axis], offset) for axis, offset in CHAIN]
    geometry = Geometry(chain, MODEL.lower_rad, MODEL.upper_rad, (2, 4), 0.03, 0.05)
    rng, rig, positions, tilts, first_joint = np.random.default_rng(0), rig_of(), [], [], []
    for _ in range(40):
        bench = Bench(rig)
        gaps_s = [0.02, *assault(rng, bench, 150)]
        position, turn = check(bench.commands, gaps_s, rig.limits, geometry)
        positions += list(position)
        tilts.append(np.arccos(-turn.apply([1, 0, 0])[:, 2].max()))
        first_joint += [command.angles[0] for command in bench.commands]
    # The limits were met, and not merely left alone.
    assert_allclose(np.max(positions, axis=0), rig.limits.box_high_m, atol=1e-4)
    assert np.min(positions, axis=0)[2] < 0.032
    assert max(tilts) > rig.limits.tilt_rad - 0.01
    assert min(first_joint) < MODEL.lower_rad[0] + 0.01


def test_it_follows_a_chunk(bench):
    goal = state(x=0.48, y=0.05, z=0.08, yaw=0.3, opening=0)
    assert bench.send("policy", (0.5, (START + goal) / 2), (1.0, goal)) is None
    bench.run(1.1, beating=True)
    assert_allclose(bench.arm.measured.state, goal, atol=1e-9)


def test_it_follows_a_hand(bench):
    clutch, arm = Clutch(0.06, bench.rig.limiter), bench.arm
    for tick in range(52):
        seen = Observation(bench.now_s, FRAME, arm.measured, arm.target)
        hand = Pose.from_state(state(y=0.001 * tick))
        if chunk := clutch.update(hand, tick > 0, seen):
            assert arm.on_chunk("teleop", chunk, bench.now_s) is None
        bench.run(0.02)
    bench.run(0.1)
    assert_allclose(bench.target, state(x=0.42, y=0.05, z=0.12), atol=1e-9)


def test_it_wakes_and_parks_at_the_homing_speed():
    bench = Bench(rig_of(), MODEL.sleep_rad)
    bench.arm.home(bench.now_s)
    bench.run(6)
    assert_allclose(bench.arm.measured.state, START, atol=1e-9)
    assert not MODEL.is_asleep(bench.commands[-1].angles)
    bench.arm.home(bench.now_s, to_sleep=True)
    bench.run(6)
    assert (bench.arm.mode, bench.arm.reason) == ("holding", None)
    assert_allclose(bench.commands[-1].angles, MODEL.sleep_rad)
    speeds = np.abs(np.diff([command.angles for command in bench.commands], axis=0)) / 0.02
    assert speeds.max() == pytest.approx(bench.rig.limits.homing_speed_rad_s)


def test_its_seventh_motor_has_its_own_limit_and_name(bench):
    efforts = np.full(7, 600.0)
    bench.run(0.5, reading=lambda command: dataclasses.replace(command, efforts_ma=efforts))
    assert bench.arm.mode == "stopped"
    assert bench.arm.reason == Reason(Cause.OVERCURRENT, joint="axis_7", current_ma=600)


def test_a_reading_of_six_joints_counts_as_silence(bench):
    bench.run(0.3, reading=lambda command: Joints(command.angles[:6], 0.035))
    assert bench.arm.reason.cause is Cause.JOINT_STATES_STOPPED


def test_set_up_finds_the_floor_by_its_fingers_and_saves_its_name():
    draft = RigDraft(rig_of())
    for step, place in {
        "empty": state(opening=0),
        "floor": state(x=0.42, z=0.04),
        "near_right": state(x=0.35, y=-0.1),
        "far_left": state(x=0.5, y=0.1),
        "start": START,
    }.items():
        draft.mark(step, *[Pose.from_state(place)] * 2)
    draft.save(Path("saved.yaml"))
    saved = load_rig("saved.yaml")
    assert (saved.arm, saved.limits.floor_m) == ("seven", pytest.approx(0.04 - 0.03))
