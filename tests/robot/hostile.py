"""Hostile input for any arm's core, and a checker of its commands that is not the core's own."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from robot.bench import FRAME

NASTY = [np.nan, np.inf, -np.inf, 1e300, -1e9, 0.0, 5e-324]


class Geometry(NamedTuple):
    chain: list  # Each joint's axis, and the way from it to the next, with all joints at zero.
    lower: np.ndarray
    upper: np.ndarray
    elbow_and_wrist: tuple[int, int]  # The links of the chain that end there.
    tip_m: float
    half_width_m: float


def check(commands, gaps_s, limits, geometry):
    """A command may lie outside a limit only as far as the one before it did."""

    def never_further_out(excess):
        assert (excess[1:] <= np.maximum(np.minimum.accumulate(excess)[:-1], 0) + slack).all()

    angles = np.array([command.angles for command in commands])
    fingers = np.array([command.finger_m for command in commands])
    assert ((angles >= geometry.lower) & (angles <= geometry.upper)).all()
    assert ((fingers >= 0.010) & (fingers <= 0.035)).all()
    turn, at, points = Rotation.identity(len(angles)), np.zeros((len(angles), 3)), []
    for (axis, offset), column in zip(geometry.chain, angles.T, strict=True):
        turn = turn * Rotation.from_euler(axis[-1], column[:, None] * (-1 if "-" in axis else 1))
        points.append(at := at + turn.apply(offset))
    elbow, wrist = (points[link] for link in geometry.elbow_and_wrist)
    position, slack = points[-1], 1e-5
    never_further_out(np.hstack([limits.box_low_m - position, position - limits.box_high_m]))
    never_further_out(np.cos(limits.tilt_rad) + turn.apply([1, 0, 0])[:, 2])
    sides = -geometry.half_width_m, geometry.half_width_m
    tips = [(position + turn.apply([geometry.tip_m, side, 0]))[:, 2] for side in sides]
    never_further_out(limits.floor_m - np.min(tips, axis=0))
    never_further_out(limits.floor_m - np.min([*tips, elbow[:, 2] - 0.04, wrist[:, 2] - 0.04], 0))
    allowed_s = np.clip(gaps_s, 0, 0.04)
    assert (
        np.abs(np.diff(angles, axis=0)).max(axis=1) <= limits.joint_speed_rad_s * allowed_s + slack
    ).all()
    assert (
        np.linalg.norm(np.diff(position, axis=0), axis=1) <= limits.speed_m_s * allowed_s + slack
    ).all()
    return position, turn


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
    arm, gaps_s, n = bench.arm, [], len(bench.rig.model.joint_names)
    drift = rng.normal(0, [0.02, 0.02, 0.02, 0.1, 0.1, 0.1, 1]) * rng.integers(2, size=7)
    for kind in rng.random(count):
        gap_s, reading = rng.uniform(0.015, 0.045), bench.commands[-1]
        if kind < 0.9:
            source = "teleop" if kind < 0.02 else "policy"
            arm.on_chunk(source, hostile_chunk(rng, bench, drift), bench.now_s)
        elif kind < 0.96:
            angles = rng.choice([*NASTY, 0.5, -1.0], size=rng.choice([n - 1, n, n, n]))
            reading = Joints(angles, rng.choice(NASTY), rng.choice([*NASTY, 2000], size=n))
        else:
            gap_s = rng.choice([-1e4, -0.01, 0.0, 0.2, 3.0, 1e4])
        bench.now_s += gap_s
        arm.on_joints(reading, bench.now_s)
        bench.commands.append(arm.tick(bench.now_s))
        gaps_s.append(gap_s)
    return gaps_s
