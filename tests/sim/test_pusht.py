import contextlib
from pathlib import Path

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.pusht import PushT
from support import run_iwr

pytestmark = pytest.mark.pusht

BUFFER = "pusht_cchi_v7_replay.zarr"


def test_the_human_demos_replay_to_the_goal_and_pass_through_their_own_states(samples):
    covered, errors = [], []
    with contextlib.closing(PushT(TaskSpec("pusht"))) as world:
        for _, demo in zip(range(10), open_dataset(samples / "pusht" / BUFFER), strict=False):
            world.reset(0, 1)
            pusher, block = world._env.agent, world._env.block
            pusher.position, block.angle = tuple(demo.states[0, :2]), demo.states[0, 4]
            block.position = tuple(demo.states[0, 2:4])  # Turning it would have moved it.
            for action in demo.actions[:-1]:
                world.step(action)
            covered.append(world.judge().coverage)
            errors.append(np.abs(world.observe().state - demo.states[-1]))
    assert np.median(covered) > 0.9
    assert (np.median(errors, axis=0) < (1, 1, 1, 1, 0.01)).all()


def test_a_start_depends_only_on_its_two_numbers():
    with contextlib.closing(PushT(TaskSpec("pusht"))) as world:
        starts = []
        for seed, condition in ((0, 1), (0, 2), (1, 1), (0, 1)):
            world.reset(seed, condition)
            starts.append(tuple(world.observe().state))
            world.step(np.array([256.0, 256.0]))
    assert (len(set(starts)), starts[0]) == (3, starts[3])


def test_a_sweep_trains_on_the_buffer_and_reports_coverage(samples):
    Path(BUFFER).symlink_to(samples / "pusht" / BUFFER)
    Path("g.yaml").write_text("extends: pusht\nseeds: [0]\ntrials: 4")
    assert "best coverage" in run_iwr("sweep", "g.yaml", "--steps", 5).out
    (row,) = read_rows(Path("sweeps/g/results.csv"))
    assert row.outcomes == "FFFF"
    assert 0 < row.coverage < 0.9
