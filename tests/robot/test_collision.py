"""A blocked arm stops pressing, and during set-up only a slow move nears the table."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core.robot.arm import Arm
from iwr_core.robot.arms import ARMS
from iwr_core.robot.health import Joints
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.setup import for_setting_up, soft_floor_m
from robot.bench import FRAME, Bench, state


@pytest.fixture(params=ARMS)
def bench(request):
    Path("rig.yaml").write_text(f"arm: {request.param}")
    return Bench(load_rig("rig.yaml"))


def drive_into_a_wall(bench, by_m):
    """Returns the reading of an arm that a wall keeps where it started."""
    blocked, start = bench.commands[-1], bench.target
    path = [(0.04 * n, start + np.eye(7)[1] * 0.01 * n) for n in range(1, round(100 * by_m) + 1)]
    assert bench.send("policy", *path) is None
    return lambda _: blocked


def test_the_stop_for_a_collision_takes_the_pressure_off_at_once(bench):
    wall = drive_into_a_wall(bench, 0.2)
    while bench.arm.mode != "stopped":
        assert len(bench.commands) < 100
        bench.run(0.02, beating=True, reading=wall)
    assert_allclose(bench.commands[-1].angles, wall(None).angles)


def test_a_stop_by_hand_takes_off_a_pressure_that_is_within_the_limits(bench):
    wall = drive_into_a_wall(bench, 0.7 * bench.rig.limits.tracking_error_m)
    bench.run(1.0, beating=True, reading=wall)
    assert bench.arm.mode == "policy"
    bench.arm.stop(Reason(Cause.STOP_REQUESTED), bench.now_s)
    bench.run(0.8, reading=wall)
    assert_allclose(bench.commands[-1].angles, wall(None).angles)


def test_it_gives_way_only_once_so_that_a_heavy_load_does_not_sink_it(bench):
    def loaded(command):
        return Joints(command.angles + np.eye(6)[0] * 0.45, 0.035)

    start = bench.commands[-1].angles
    bench.run(3, reading=loaded)
    bench.arm.resume(bench.now_s)
    bench.run(0.02)
    assert_allclose(bench.commands[-1].angles - start, np.eye(6)[0] * 0.45, atol=1e-9)


def test_a_stop_of_an_arm_that_only_sags_or_lags_changes_no_target():
    bench, sag = Bench(), np.array([0, 0.03, 0.02, 0, 0, 0])

    def trailing(_):
        return Joints(bench.commands[-12].angles + sag, 0.035)

    bench.run(0.3)
    bench.send("policy", (0.3, state(y=0.09)), (0.6, state(y=0.18)))
    bench.run(0.5, beating=True, reading=trailing)
    bench.arm.stop(Reason(Cause.STOP_REQUESTED), bench.now_s)
    assert bench.arm.measured.distance_m(bench.arm.target) > 0.05
    assert bench.holds_still(reading=trailing)


@pytest.mark.parametrize(("speed_m_s", "lowest_m"), [(0.08, 0.05), (0.02, -0.05)])
def test_in_set_up_only_a_slow_move_passes_the_soft_floor(speed_m_s, lowest_m):
    rig = Rig(name="new")
    bench = Bench(for_setting_up(rig))
    bench.arm = Arm(bench.rig, FRAME, soft_floor_m(rig))
    bench.run(0.02)
    for tick in range(round(0.195 / speed_m_s / 0.02)):
        bench.send("teleop", (0.06, state(z=0.15 - speed_m_s * 0.02 * tick)))
        if bench.arm.reason == Reason(Cause.SOFT_FLOOR):
            break
        bench.run(0.02)
    assert (bench.arm.reason == Reason(Cause.SOFT_FLOOR)) == (lowest_m > 0)
    bench.run(0.2)
    assert bench.target[2] - 0.014 == pytest.approx(lowest_m, abs=0.001)
