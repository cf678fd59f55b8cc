"""A store keeps a hash of what it was imported from. If that changes, no import can resume."""

import os
import shutil
from pathlib import Path

import pytest

from iwr_core.data.importing.importer import plan_of
from iwr_core.data.importing.sources import open_source


def plan_without_times(path):
    for file in (Path(path), *Path(path).rglob("*")):
        os.utime(file, ns=(0, 0))
    return plan_of([open_source(path)])


@pytest.mark.parametrize(
    ("path", "plan"), [("priors/small", "49fd945cf7b628a8"), ("exports", "b8c0cf6472a8e942")]
)
def test_a_store_and_a_lerobot_data_set_hash_as_in_release_1(path, plan):
    assert plan_without_times(path) == plan


def test_a_robomimic_file_hashes_as_in_release_1(samples):
    shutil.copyfile(samples / "robomimic/tfds/ph_lift_low_dim.hdf5", "lift.hdf5")
    assert plan_without_times("lift.hdf5") == "87c483c2d672756a"
