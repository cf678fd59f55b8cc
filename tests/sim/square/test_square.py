import contextlib
from pathlib import Path

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.square.environment import RIGHT_PEG, WRONG_PEG, Square, demonstrate
from support import run_iwr

pytestmark = pytest.mark.robosuite


@pytest.mark.parametrize("peg", [RIGHT_PEG, WRONG_PEG])
def test_an_episode_replays_exactly_and_robosuite_passes_only_the_right_peg(peg):
    with contextlib.closing(Square(TaskSpec("square"))) as square:
        episode, states = demonstrate(square, peg, 900, 1), []
        square.reset(900, 2)
        assert not np.allclose(square.observe().state, episode.states[0], atol=1e-3)
        square.reset(900, 1)
        for action in episode.actions:
            states.append(square.observe().state)
            square.step(action)
        ending = square.judge().ending
    assert np.allclose(states, episode.states, atol=1e-6)
    assert ending.code == ("success" if peg == RIGHT_PEG else "unrecoverable")


def test_with_cameras_it_shows_what_robomimics_own_files_do(samples, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")  # robosuite's EGL cannot parse an empty one.
    (theirs,) = open_dataset(samples / "robomimic/tfds/mh_lift_image.hdf5")
    with contextlib.closing(Square(TaskSpec("square", ("main", "wrist")))) as square:
        square.reset(900, 1)
        seen = square.observe()
        assert not square.action_space.differences(theirs.action_space)
    assert np.abs(np.abs(seen.state) - np.abs(theirs.states[0])).max() < 0.1
    for camera, ours in seen.images.items():
        upright, flipped = (
            np.abs(image.astype(float) - theirs.image(0, camera)).mean()
            for image in (ours, ours[::-1])
        )
        assert upright < flipped


def test_a_sweep_runs_from_making_the_data_to_the_rows():
    Path("g.yaml").write_text(
        "extends: square\nscripted: {prior_episodes: 2}\nseeds: [0]\ntrials: 1\n"
        "tasks: [{name: square, num_demos: 1}]\nmethods: [{name: iwr}]"
    )
    run_iwr("sweep", "g.yaml", "--steps", 5)
    prior = list(open_dataset("priors"))
    assert len({episode.instruction for episode in prior}) == 2
    (row,) = read_rows(Path("sweeps/g/results.csv"))
    assert (row.outcomes, row.kept) == ("F", round(0.3 * sum(map(len, prior))))
