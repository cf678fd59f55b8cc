import contextlib

import numpy as np
import pytest

from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.libero import SCENES, Libero

pytestmark = pytest.mark.libero


def test_the_sweeps_ten_tasks_and_their_files_are_liberos():
    from libero.libero.benchmark import get_benchmark

    suite, tasks = get_benchmark("libero_10")(), load_sweep("libero", Workspace.at()).tasks
    assert {task.demos for task in tasks} == set(map(suite.get_task_demonstration, range(10)))
    for task in tasks:
        (name,) = (n for n in suite.get_task_names() if n.startswith(SCENES[task.name]))
        assert name in task.demos


def test_a_start_repeats_and_the_arm_goes_where_it_is_sent():
    with contextlib.closing(Libero(TaskSpec("stove-moka", ("main", "wrist")))) as libero:

        def start_at(condition):
            libero.reset(0, condition)
            return libero.observe()

        start = start_at(1)
        for _ in range(5):
            libero.step(np.array([0, 0, -1, 0, 0, 0, -1]))
        moved, judgement = libero.observe(), libero.judge()
        other, again = start_at(2), start_at(1)
    assert (start.state.shape, start.images["wrist"].shape) == ((8,), (128, 128, 3))
    assert moved.state[2] < start.state[2] - 0.02
    assert moved.state[6] > start.state[6]  # -1 opens.
    assert judgement.ending is None
    assert np.array_equal(again.images["main"], start.images["main"])
    assert not np.array_equal(other.images["main"], start.images["main"])
