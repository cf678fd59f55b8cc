"""Whatever the arm's core is sent, no command breaks a limit, by a checker that is not its own."""

import contextlib
import itertools

import numpy as np
from numpy.testing import assert_allclose

from iwr_core.robot.arms import wx250s
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.limits import LimitError, Limits
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from robot import hostile
from robot.bench import FRAME, Bench, state
from robot.hostile import assault

EVENTS = 100_000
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
    assert all(command.angles[4] >= 0 for command in commands)  # The wrist never flips.
    geometry = hostile.Geometry(CHAIN, LOWER, UPPER, (1, 2), 0.014, 0.035)
    return hostile.check(commands, gaps_s, limits, geometry)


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
        goal = wx250s.forward(back)
        chunk = Chunk(bench.now_s, FRAME, (Point(bench.now_s + 0.4, goal),))
        assert arm.on_chunk("policy", chunk, bench.now_s) is None
        bench.run(0.5, beating=True)
        assert np.abs(bench.commands[-1].angles - back).max() < 1e-6, arm.reason
        position, turn = check(bench.commands, gaps_s + [0.02] * 40, bench.rig.limits)
        reached += [position.min(axis=0), position.max(axis=0)]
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
        bench = Bench(rig, wx250s.inverse(Pose.from_state(state(**outside))))
        gaps_s = [0.02, *assault(rng, bench, 150)]
        check(bench.commands, gaps_s, rig.limits)
        with contextlib.suppress(LimitError):
            rig.limiter.solve(bench.arm.target)
            came_in += 1
    assert came_in > 15


def test_an_arm_that_is_resumed_where_it_was_pushed_keeps_every_limit_from_there():
    rng, limits = np.random.default_rng(2), Limits()
    for outside in ({"y": 0.261}, {"y": -0.22}, {"z": 0.003}) * 5:
        bench, pushed = (
            Bench(),
            Joints(wx250s.inverse(Pose.from_state(state(**outside))), 0.035),
        )
        bench.run(0.6, reading=lambda _, pushed=pushed: pushed)
        assert bench.arm.mode == "stopped"
        bench.arm.resume(bench.now_s)
        bench.run(0.02, reading=lambda _, pushed=pushed: pushed)
        del bench.commands[:-1]
        assert_allclose(bench.commands[0].angles, pushed.angles)  # It presses no more.
        check(bench.commands, assault(rng, bench, 200), limits)
