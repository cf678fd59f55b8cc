from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.helpers import write_lerobot
from iwr_core import IwrError, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.data.labels import label
from iwr_core.data.store.store import Store
from iwr_core.pipeline.runs.stores import converted_for, find_store
from support import run_iwr

HERE = Workspace(Path())
SWITCH = np.array([[0.1, 1], [0.2, 0], [0.3, 0]])


def store_of(name, states, actions, *flags, **options):
    write_lerobot(Path(f"{name}-set"), [(states, actions)], **options)
    run_iwr("import", f"{name}-set", *flags, "--out", name)
    return Store(Path(name))


def other_robot(name, *flags, width=3, actions=SWITCH, **options):
    return store_of(name, np.ones((3, width)), actions, *flags, **options)


def test_stores_that_agree_are_left_alone():
    demos = other_robot("demos")
    assert converted_for(demos, other_robot("prior"), HERE) is demos


def test_faster_demos_are_thinned_to_what_a_slower_recorder_would_have_labelled(palo, caplog):
    real = next(iter(open_dataset(palo)))
    demos = store_of("demos", real.states, real.actions, robot="widowx", fps=15)
    prior = store_of("prior", real.states[:20], real.actions[:20], robot="widowx")
    thinned = converted_for(demos, prior, HERE)
    assert "Downsampling the demos from 15 Hz to the prior's 5" in caplog.text
    episode = thinned.episode(thinned.entries[0])
    assert (len(episode), episode.rate_hz) == (45, 5)
    assert_array_equal(episode.states, real.states[::3])
    assert_allclose(
        episode.actions[:-1], label(real.states[::3], real.actions[2:-3:3, 6]), atol=1e-12
    )
    assert episode.image(20).mean() == pytest.approx(60, abs=0.9)
    assert find_store(thinned.fingerprint, "demos", "--demos", HERE).steps == 45
    with pytest.raises(IwrError, match="demos have 5 steps a second and the prior has 15"):
        converted_for(prior, demos, HERE)


def test_the_gripper_is_turned_to_the_priors_sense(caplog):
    demos = other_robot("demos", "--meaning", "robosuite", "--gripper", 1, 0)
    turned = converted_for(demos, other_robot("prior", "--meaning", "robosuite"), HERE)
    assert turned.episode(turned.entries[0]).actions.tolist() == [[0.1, -1], [0.2, 1], [0.3, 1]]
    assert "-1 open and 1 closed" in caplog.text


@pytest.mark.parametrize(
    "flags, options, reason",
    [
        ((), {"width": 4}, "4 numbers in each state against 3"),
        ((), {"actions": np.ones((3, 5))}, "5 numbers in each action against 2"),
        ((), {"fps": 10}, "cannot be added up"),
        ((), {"fps": 7}, "demos have 7 steps a second"),
        (("--meaning", "robosuite"), {}, "'robosuite-commands' against 'unknown'"),
        (("--gripper", 1, 0), {}, "1 open and 0 closed against one whose values are unknown"),
        ((), {"actions": 2 * SWITCH - 1}, "Say which is open"),
    ],
)
def test_what_cannot_be_reconciled_is_refused_by_name(flags, options, reason):
    with pytest.raises(IwrError, match=reason):
        converted_for(other_robot("demos", *flags, **options), other_robot("prior"), HERE)
