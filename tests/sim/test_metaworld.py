import contextlib
from pathlib import Path

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.sim.environment import Scripted, TaskSpec
from iwr_core.sim.metaworld import MetaWorld, demonstrate, tasks_of_ml45
from support import run_iwr

pytestmark = pytest.mark.metaworld


def test_the_sweep_has_ml45s_held_out_tasks_and_its_prior_the_other_45():
    held_out = [task.name for task in load_sweep("metaworld", Workspace.at()).tasks]
    prior = MetaWorld.scripted_prior(TaskSpec(held_out[0]), Scripted(prior_episodes=45))
    assert held_out == tasks_of_ml45("test")
    assert len(set(prior.tasks) - set(held_out)) == 45


@pytest.mark.parametrize("task", ["bin-picking", "door-lock"])
def test_a_demo_replays_exactly_and_succeeds_only_at_its_end(task):
    demo, states, endings = demonstrate(task, 900, 1), [], []
    with contextlib.closing(MetaWorld(TaskSpec(task))) as world:
        world.reset(900, 2)
        assert not np.allclose(world.observe().state, demo.states[0], atol=1e-3)
        world.reset(900, 1)
        for action in demo.actions:
            states.append(world.observe().state)
            world.step(action)
            endings.append(bool(world.judge().ending))
    assert np.array_equal(states, demo.states)
    assert endings == [False] * (len(demo) - 1) + [True]
    assert demo.states[0, -3:].any()  # The goal is not hidden.


def test_a_sweep_runs_from_making_the_data_to_the_rows():
    Path("g.yaml").write_text(
        "extends: metaworld\nscripted: {prior_episodes: 2}\nseeds: [0]\ntrials: 1\n"
        "tasks: [{name: box-close, num_demos: 1}]\nmethods: [{name: iwr}]"
    )
    run_iwr("sweep", "g.yaml", "--steps", 5)
    prior = list(open_dataset("priors"))
    assert [episode.instruction for episode in prior] == ["assembly", "basketball"]
    (row,) = read_rows(Path("sweeps/g/results.csv"))
    assert (row.outcomes, row.kept) == ("F", round(0.3 * sum(map(len, prior))))
    Path("g.yaml").write_text("extends: metaworld\ntasks: [{name: door-look}]")
    assert "Did you mean 'door-lock'" in run_iwr("sweep", "g.yaml", fails=True).err
