"""Whatever the arm's core is sent, no command breaks a limit, by a checker that is not its own."""

import contextlib
import itertools

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core.robot import kinematics
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.limits import LimitError, Limits
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from robot.bench import FRAME, Bench, state

EVENTS = 100_000
NASTY = [np.nan, np.inf, -np.inf, 1e300, -1e9, 0.0, 5e-324]
LOWER = np.radians([-180, -108, -123, -180, -100, -180])
UPPER = np.radians([180, 114, 92, 180, 123, 180])
# Each joint's axis, and the way from it to the next, with all joints at zero.
CHAIN = [
    ("z", [0, 0, 0.11065]),
    ("y", [0.04975, 0, 0.25]),
    ("y", [0.25, 0, 0]),
    ("x", [0, 0, 0]),
    ("y", [0, 0, 0]),
    ("x", [0.158575, 0, 0]),
]


def check(commands, gaps_s, limits):
    """A command may lie outside a limit only as far as the one before it did."""

    def never_further_out(excess):
        assert (excess[1:] <= np.maximum(np.minimum.accumulate(excess)[:-1], 0) + slack).all()

    angles = np.array([command.angles for command in commands])
    fingers = np.array([command.finger_m for command in commands])
    assert ((angles >= LOWER) & (angles <= UPPER)).all()
    assert ((fingers >= 0.010) & (fingers <= 0.035)).all()
    turn, at, points = Rotation.identity(len(angles)), np.zeros((len(angles), 3)), []
    for (axis, offset), column in zip(CHAIN, angles.T, strict=True):
        turn = turn * Rotation.from_euler(axis, column[:, None])
        points.append(at := at + turn.apply(offset))
    elbow, wrist, tool, slack = points[1], points[2], points[5], 1e-5
    never_further_out(np.hstack([limits.box_low_m - tool, tool - limits.box_high_m]))
    never_further_out(np.cos(limits.tilt_rad) + turn.apply([1, 0, 0])[:, 2])
    tips = [(tool + turn.apply([0.014, side, 0]))[:, 2] for side in (-0.035, 0.035)]
    never_further_out(limits.floor_m - np.min(tips, axis=0))
    never_further_out(limits.floor_m - np.min([*tips, elbow[:, 2] - 0.04, wrist[:, 2] - 0.04], 0))
    assert (angles[:, 4] >= 0).all()  # The wrist never flips.
    allowed_s = np.clip(gaps_s, 0, 0.04)
    assert (
        np.abs(np.diff(angles, axis=0)).max(axis=1) <= limits.joint_speed_rad_s * allowed_s + slack
    ).all()
    assert (
        np.linalg.norm(np.diff(tool, axis=0), axis=1) <= limits.speed_m_s * allowed_s + slack
    ).all()
    return tool, turn


def hostile_chunk(rng, bench, drift):
    """Mostly one that could be real, and that pushes on in one direction until a limit is met."""
    kind, now_s = rng.integers(12), bench.now_s
    states = bench.target + np.cumsum(drift + rng.normal(0, 0.01, (rng.integers(1, 4), 7)), axis=0)
    times_s = now_s + np.cumsum(rng.uniform(0, 0.05, len(states)))
    stamp_s, frame = now_s, FRAME
    if kind == 0:
        states += rng.normal(0, 1, states.shape)
    elif kind == 1:
        states[0, rng.choice([0, 1, 2, 6])] = rng.choice(NASTY)
    elif kind == 2:
        times_s[rng.integers(len(times_s))] = rng.choice([*NASTY, now_s - 1, now_s + 1e3])
    elif kind == 3:
        stamp_s = rng.choice([*NASTY, now_s - 10, now_s + 1])
    elif kind == 4:
        frame = rng.choice(["", "base_link", "sim/base_link"])
    poses = [Pose.from_state(row) for row in states]
    if kind == 5:
        matrix = rng.choice([-1, 0, 2, np.nan]) * poses[0].rotation
        poses[0] = Pose(poses[0].position, matrix)
    return Chunk(stamp_s, frame, tuple(map(Point, times_s.tolist(), poses)))


def assault(rng, bench, count):
    """Returns the time that passed before each command."""
    arm, gaps_s = bench.arm, []
    drift = rng.normal(0, [0.02, 0.02, 0.02, 0.1, 0.1, 0.1, 1]) * rng.integers(2, size=7)
    for kind in rng.random(count):
        gap_s, reading = rng.uniform(0.015, 0.045), bench.commands[-1]
        if kind < 0.9:
            source = "teleop" if kind < 0.02 else "policy"
            arm.on_chunk(source, hostile_chunk(rng, bench, drift), bench.now_s)
        elif kind < 0.96:
            angles = rng.choice([*NASTY, 0.5, -1.0], size=rng.choice([5, 6, 6, 6]))
            reading = Joints(angles, rng.choice(NASTY), rng.choice([*NASTY, 2000], size=6))
        else:
            gap_s = rng.choice([-1e4, -0.01, 0.0, 0.2, 3.0, 1e4])
        bench.now_s += gap_s
        arm.on_joints(reading, bench.now_s)
        bench.commands.append(arm.tick(bench.now_s))
        gaps_s.append(gap_s)
    return gaps_s


def test_no_command_breaks_a_limit_and_good_chunks_are_still_followed():
    rng, reached, tilts = np.random.default_rng(0), [], []
    for _ in range(EVENTS // 250):
        bench = Bench()
        arm, gaps_s = bench.arm, [0.02, *assault(rng, bench, 250)]
        bench.run(0.3)
        arm.resume(bench.now_s)
        # A sound chunk: back to where the arm was a little earlier, which is known to be allowed.
        path = [c.angles for c in bench.commands]
        back = next((a for a in reversed(path) if np.abs(a - path[-1]).max() > 0.005), path[0])
        goal = kinematics.forward(back)
        chunk = Chunk(bench.now_s, FRAME, (Point(bench.now_s + 0.4, goal),))
        assert arm.on_chunk("policy", chunk, bench.now_s) is None
        bench.run(0.5, beating=True)
        assert np.abs(bench.commands[-1].angles - back).max() < 1e-6, arm.reason
        tool, turn = check(bench.commands, gaps_s + [0.02] * 40, bench.rig.limits)
        reached += [tool.min(axis=0), tool.max(axis=0)]
        tilts.append(np.arccos(-turn.apply([1, 0, 0])[:, 2].max()))
    # The limits were met, and not merely left alone.
    limits = bench.rig.limits
    assert_allclose(np.max(reached, axis=0), limits.box_high_m, atol=1e-4)
    assert_allclose(np.min(reached, axis=0)[:2], limits.box_low_m[:2], atol=1e-4)
    assert np.min(reached, axis=0)[2] < 0.016
    assert max(tilts) > limits.tilt_rad - 0.01


def test_an_arm_that_starts_outside_its_limits_goes_no_further_out_and_no_faster():
    rng, came_in = np.random.default_rng(1), 0
    outsides = {"y": 0.27}, {"y": -0.211}, {"z": 0.0}, {"x": 0.455, "z": 0.05}, {"roll": 1.45}
    for outside, speed in itertools.product(outsides * 6, (1.0, 0.3)):
        rig = Rig(name="outside", limits=Limits().slowed(speed))
        bench = Bench(rig, kinematics.inverse(Pose.from_state(state(**outside))))
        gaps_s = [0.02, *assault(rng, bench, 150)]
        check(bench.commands, gaps_s, rig.limits)
        with contextlib.suppress(LimitError):
            rig.limits.solve(bench.arm.target)
            came_in += 1
    assert came_in > 15


def test_an_arm_that_is_resumed_where_it_was_pushed_keeps_every_limit_from_there():
    rng, limits = np.random.default_rng(2), Limits()
    for outside in ({"y": 0.261}, {"y": -0.22}, {"z": 0.003}) * 5:
        bench, pushed = (
            Bench(),
            Joints(kinematics.inverse(Pose.from_state(state(**outside))), 0.035),
        )
        bench.run(0.6, reading=lambda _, pushed=pushed: pushed)
        assert bench.arm.mode == "stopped"
        bench.arm.resume(bench.now_s)
        bench.run(0.02, reading=lambda _, pushed=pushed: pushed)
        del bench.commands[:-1]
        assert_allclose(bench.commands[0].angles, pushed.angles)  # It presses no more.
        check(bench.commands, assault(rng, bench, 200), limits)
