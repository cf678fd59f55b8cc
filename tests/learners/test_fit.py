"""A policy's scale reaches its demos, and one that has not learned them says so."""

import contextlib
import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest

import iwr_core
from iwr_core import IwrError
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.robot.rig import load_rig
from support import run_iwr


def write_robomimic(path, episodes, turn):
    with h5py.File(path, "w") as file:
        for number in range(episodes):
            actions, position = np.zeros((40, 7)), np.zeros((40, 3))
            actions[:, 0] = np.linspace(-0.1, 0.1, 40)
            actions[14:20, 5] = turn
            position[:, 0], position[14:20, 2] = np.linspace(0, 1, 40), turn
            demo = file.create_group(f"data/demo_{number}")
            demo["actions"], demo["obs/robot0_eef_pos"] = actions, position


def teach(name, steps, *flags):
    Path("mine.yaml").write_text(
        "extends: quick\npolicy: {diffusion: {widths: [64]}, demo_share: 0.5}"
    )
    data = "--demos", "demos.hdf5", "--prior", "prior.hdf5"
    flags = flags or ("--preset", "mine.yaml", "--cameras", "none")
    return run_iwr("teach", *data, "--rule", "all", "--steps", steps, "--name", name, *flags).err


def test_a_turn_that_the_prior_lacks_is_learned_and_only_a_policy_that_fits_gives_no_warning():
    write_robomimic("prior.hdf5", 4, turn=0)
    write_robomimic("demos.hdf5", 3, turn=0.8)
    assert "after 2 training steps, this policy does not fit its own demos" in teach("brief", 2)
    assert "Warning" not in teach("long", 300).replace("Warning: the prior holds", "")
    policy, state = iwr_core.load_policy("runs/long"), [[15 / 39, 0, 0.8]]
    assert policy.predict([], state)[0, 5] == pytest.approx(0.8, abs=0.1)
    assert np.abs(policy.checkpoint.learned.scaling.state.apply(np.array(state))).max() <= 1.001


def test_a_turn_that_the_first_run_lacks_is_learned_in_full_by_fine_tuning():
    write_robomimic("prior.hdf5", 4, turn=0)
    write_robomimic("demos.hdf5", 3, turn=0)
    teach("first", 1200)
    write_robomimic("demos.hdf5", 2, turn=0.8)
    teach("second", 300, "--init", "first")
    turn = iwr_core.load_policy("runs/second").predict([], [[15 / 39, 0, 0.8]])[0, 5]
    assert turn == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, "after 6 training steps, this policy does not fit its own demos"),
        ({"fit_error": None}, "after 6 training steps, this policy has hardly been trained"),
        ({"fit_error": 0.1}, None),
    ],
)
def test_a_policy_that_does_not_fit_is_refused_by_a_real_arm_and_warns_in_the_simulator(
    trained, caplog, changes, warning
):
    caplog.clear()
    checkpoint = dataclasses.replace(Checkpoint.read(trained), **changes)
    refused = pytest.raises(IwrError, match=f"The arm stays still, because {warning}")
    with refused if warning else contextlib.nullcontext():
        checkpoint.check_against(load_rig("sim"), simulated=False)
    checkpoint.check_against(load_rig("sim"), simulated=True)
    assert [message.partition(":")[0].partition(".")[0] for message in caplog.messages] == (
        [warning] if warning else []
    )
