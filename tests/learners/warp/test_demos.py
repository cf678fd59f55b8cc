import dataclasses
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from iwr_core import open_dataset, teach
from iwr_core.data.importing.importer import import_sources
from iwr_core.learners.warp.demos import chosen
from learners.warp.made_up import START, carry, episode, scenes, through
from learners.warp.test_calibration import BENCHMARK
from support import run_iwr


def test_demos_that_failed_are_left_out_by_name_and_the_quickest_leads():
    good = list(map(carry, scenes(4)))
    empty, slow = good[0].copy(), np.repeat(good[1], 2, axis=0)
    empty[:, 6] = 1 - (1 - empty[:, 6]) * 1.98
    states = {"slow": slow, "empty": empty, "quick": good[2], "fine": np.repeat(good[3], 3, axis=0)}
    states |= {"open": through(START, (0.3, 0.2, 0.1, 0, 0, 0, 1)), "still": through(START, START)}
    demos, warnings = chosen(SimpleNamespace(episodes=[episode(s, n) for n, s in states.items()]))
    assert [demo.name for demo in demos] == ["quick", "slow", "fine"]
    assert [warning.partition(",")[0] for warning in warnings] == [
        "the hand hardly moves in still",
        "the fingers held nothing in empty",
        "the fingers close less than the usual 1 time in open",
    ]


def test_demos_between_which_the_camera_moved_are_lined_up_and_the_report_says_so(case):
    page = (teach(demos=case("demos-camera-moved"), learner="warp").path / "warp.html").read_text()
    assert re.findall(r"(episode_\d+)\. The camera had moved", page) == [
        "episode_000003",
        "episode_000004",
    ]
    spreads_mm = list(map(int, re.findall(r"<td>(\d+) mm<td>", page)))
    assert len(spreads_mm) == 2 and max(spreads_mm) < 10 and "no weak spot" in page


def test_a_camera_that_does_not_show_the_hand_is_refused(palo):
    demo = next(iter(open_dataset(palo)))
    frozen = dataclasses.replace(demo, cameras={"main": lambda _: demo.frame(0)})
    import_sources([runpy.run_path(str(BENCHMARK))["Given"]([frozen])], Path("frozen"))
    said = run_iwr("teach", "--demos=frozen", "--learner=warp", fails=True).err
    assert "The main camera cannot be calibrated" in said


def test_demos_without_poses_are_refused(samples):
    (store,) = (samples / "pusht").glob("*.zarr")
    said = run_iwr("teach", "--demos", store, "--learner=warp", fails=True).err
    assert "their states are not poses" in said


@pytest.mark.parametrize("learner", ["warp", "blind"])
def test_a_learner_without_a_prior_is_never_labelled_with_a_rule(palo, octo, learner):
    flags = "--demos", palo, "--prior", octo, "--learner", learner
    for command in ["teach", "--rule=iwr"], ["ablate", "--task=drawer"]:
        assert "learns from the demos alone" in run_iwr(*command, *flags, fails=True).err
    assert not list(Path().glob("runs/*/policy.json"))
