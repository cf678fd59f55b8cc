"""URDF files as makers really write them. Each one's `case.md` has the right values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from data.helpers import writable_copy
from iwr_core import IwrError
from iwr_core.robot.rig import load_rig
from robot.bench import Bench
from support import run_iwr


@pytest.fixture
def workspace(case, monkeypatch):
    return lambda name: monkeypatch.chdir(writable_copy(case(name), Path("work")))


@pytest.mark.parametrize(
    ("name", "ends_m"),
    [("urdf-continuous-joint", [-0.108, 0.109]), ("urdf-zero-limits", [-0.115, 0.119])],
)
def test_the_arm_sweeps_from_side_to_side_and_meets_no_limit(workspace, name, ends_m):
    workspace(name)
    run_iwr("eval", "--task", "short", "--policy", "sweep.py:Policy", "--trials", 1, "--log-only")
    y_m = np.loadtxt("states.txt")[:, 1]
    assert [y_m.min(), y_m.max()] == pytest.approx(ends_m, abs=0.002)
    (log,) = Path("evaluations").glob("*/trials.jsonl")
    (end,) = (e["end"] for e in map(json.loads, log.read_text().splitlines()) if "end" in e)
    assert end["limit_hits"] == 0


def test_a_speed_that_neither_file_gives_is_asked_for(workspace):
    workspace("urdf-zero-limits")
    rig = Path("rigs/sim.yaml")
    rig.write_text(rig.read_text().replace("joint_speed_rad_s", "speed_rad_s"))
    with pytest.raises(IwrError, match=r"velocity of joint1 is 0 .* give limits.joint_speed_rad_s"):
        load_rig("sim", Path())


def test_a_continuous_joint_that_reads_a_turn_away_homes_and_parks_the_short_way(workspace):
    workspace("urdf-continuous-joint")
    rig = load_rig("sim", Path())
    bench = Bench(rig, rig.model.home_rad - 2 * np.pi * np.eye(7)[2])
    bench.arm.home(bench.now_s, to_sleep=False)
    bench.run(9)
    assert_allclose(bench.target, rig.start_state, atol=1e-6)
    bench.arm.home(bench.now_s, to_sleep=True)
    bench.run(8)
    assert rig.model.is_asleep(bench.commands[-1].angles)
    assert np.ptp([command.angles[2] for command in bench.commands]) < 1
