"""The arm never moves faster or further than the hand or the plan has just asked."""

import itertools
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core.robot.arms import wx250s
from iwr_core.robot.execution import Execution, start_rollout
from iwr_core.robot.limits import Limits
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from iwr_core.robot.teleop.clutch import Clutch
from iwr_core.robot.teleop.controller import LEAD_S
from robot.bench import FRAME, Bench, state

TICK_S = 0.02


def steps_of(poses):
    """How far each pose is from the one before: a column of metres, and one of radians."""
    turns = Rotation.from_matrix([pose.rotation for pose in poses])
    ways = np.diff([pose.position for pose in poses], axis=0)
    return np.column_stack(
        [np.linalg.norm(ways, axis=1), (turns[1:] * turns[:-1].inv()).magnitude()]
    )


def last(ticks, steps):
    """For each tick, the steps of so many ticks up to it."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(steps, (ticks - 1, 0)), ticks)


def commanded(bench):
    return [wx250s.forward(command.angles) for command in bench.commands]


class Teleop:
    """A hand on the clutch. The arm's news takes a tick to reach it, and its chunks another."""

    def __init__(self, speed=1.0):
        self.bench = Bench(Rig(name="test", limits=Limits().slowed(speed)))
        self.clutch = Clutch(LEAD_S, self.bench.rig.limiter)
        self.hand, self.hands = state(), []
        self._seen, self._chunk = deque([self._look()] * 2, maxlen=2), None
        self.tick(gripped=False)
        self.tick()

    def _look(self):
        arm = self.bench.arm
        return Observation(self.bench.now_s, FRAME, arm.measured, arm.target, holds=arm.holds)

    def tick(self, gripped=True, glitch=0.0):
        if self._chunk:
            self.bench.arm.on_chunk("teleop", self._chunk, self.bench.now_s)
        self.hands.append(Pose.from_state(self.hand))
        self._chunk = self.clutch.update(
            Pose.from_state(self.hand + glitch), gripped, self._seen[0]
        )
        self.bench.run(TICK_S)
        self._seen.append(self._look())

    def move(self, seconds, **by):
        """Evenly. Returns how far the target went, once the hand has rested for a moment."""
        before, ticks = self.bench.target, round(seconds / TICK_S)
        for tick in range(ticks + 15):
            self.hand = (
                self.hand + (tick < ticks) * (state(**by) - state(**dict.fromkeys(by, 0))) / ticks
            )
            self.tick()
        return self.bench.target - before


def test_motion_at_the_tilt_limit_is_not_made_up_on_untilting():
    teleop = Teleop()
    teleop.move(2.0, roll=1.7)
    assert teleop.bench.target[3] == pytest.approx(1.4, abs=0.03)
    teleop.move(0.8, y=0.08, roll=0.2)
    assert_allclose(teleop.move(0.5, roll=-0.4)[:4], [0, 0, 0, -0.4], atol=0.01)


@pytest.mark.parametrize("away", [{"y": 0.46}, {"z": -0.35}, {"x": 0.3, "z": 0.3}])
def test_after_an_overreach_the_arm_turns_back_as_soon_as_the_hand_does(away):
    teleop = Teleop()
    teleop.move(3.0, **away)
    assert teleop.bench.arm.limit_hits
    back = {axis: -0.05 * np.sign(way) for axis, way in away.items()}
    assert_allclose(teleop.move(0.5, **back)[:3], [back.get(axis, 0) for axis in "xyz"], atol=0.005)


@pytest.mark.parametrize("jump_m", [0.035, 0.095, 0.14])
def test_a_jump_in_tracking_moves_nothing_then_or_later(jump_m):
    teleop = Teleop()
    teleop.hand[2] -= jump_m
    assert_allclose(teleop.move(0.5, z=0.044), 0, atol=1e-12)
    assert "jumped" in teleop.clutch.let_go_because


@pytest.mark.parametrize("seed", range(12))
def test_the_arm_never_outruns_a_hand_that_meets_every_limit_and_glitches(seed):
    rng = np.random.default_rng(seed)
    teleop = Teleop(speed=rng.choice([1.0, 0.3]))
    for _ in range(24):
        top = rng.choice([0.0, 0.05, 0.15, 0.6])  # m/s: the last is faster than the arm can follow
        velocity = rng.uniform(-1, 1, 7) * top * np.array([1, 1, 1, 6, 6, 6, 0])
        glitch_at = rng.integers(120)
        for tick in range(30):
            teleop.hand = teleop.hand + velocity * TICK_S
            glitch = (tick == glitch_at) * rng.choice([0.06, 0.095, 0.14]) * np.eye(7)[seed % 3]
            teleop.tick(gripped=teleop.clutch.engaged or tick % 2, glitch=glitch)
    hand, arm = steps_of(teleop.hands), steps_of(commanded(teleop.bench)[2:])
    assert arm[:, 0].sum() > 0.3
    # The path of a point 10 cm off the end effector, since a turn waits for a delayed move.
    hand, arm = hand @ [1, 0.1], arm @ [1, 0.1]
    # After a joint's speed limit, the arm makes up the last 0.08 s of its way a little faster.
    assert (arm <= 2 * last(20, hand).max(axis=1) + 1e-4).all()
    assert (last(10, arm).sum(axis=1) <= last(30, hand).sum(axis=1) + 1e-3).all()


def roll_out(execution, actions_for, latency_s, transit_s):
    """The arm trails its commands by 0.24 s, and chunks take `transit_s` to reach it."""
    bench, in_transit, ready_s = Bench(), [], np.inf
    rollout = start_rollout(execution, history=1, step_limit=40, lag_s=bench.rig.lag_s)
    bench.run(0.3)
    while not rollout.finished:
        arm, now_s = bench.arm, bench.now_s
        if rollout.observe(Observation(now_s, FRAME, arm.measured, arm.target, holds=arm.holds)):
            ready_s = now_s + latency_s
        if now_s >= ready_s:
            in_transit.append((now_s + transit_s, rollout.plan(actions_for(), now_s)))
            ready_s = np.inf
        if in_transit and now_s >= in_transit[0][0]:
            arm.on_chunk("policy", in_transit.pop(0)[1], now_s)
        bench.run(TICK_S, beating=True, reading=lambda _: bench.commands[-12])
    return steps_of(commanded(bench)) / TICK_S


@pytest.mark.parametrize(
    ("mode", "latency_s", "transit_s"),
    list(itertools.product(["overlapped", "stop-and-think"], [0.05, 0.3, 0.8, 1.5], [0.0, 0.1])),
)
def test_the_arm_never_outruns_the_plan_however_late_it_comes_or_often_it_changes(
    mode, latency_s, transit_s
):
    rng, execution = np.random.default_rng(0), Execution().overridden(8, 5, mode=mode)

    def actions_for():
        """0.01 m and 0.05 rad a step in any direction, or none at all."""
        way = rng.normal(size=3)
        step = np.array([*way / np.linalg.norm(way) * 0.01, 0, 0, rng.choice([-0.05, 0.05]), 0])
        return np.tile(step * (rng.random() < 0.8) + np.eye(7)[6], (8, 1))

    speeds = roll_out(execution, actions_for, latency_s, transit_s)
    # Either mode gives a step 0.2 s to move in.
    assert (speeds.max(axis=0) <= np.array([0.05, 0.25]) * 1.05).all()
    assert speeds[:, 0].sum() * TICK_S > 0.05
