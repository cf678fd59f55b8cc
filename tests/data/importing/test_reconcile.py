from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.helpers import run_suggested, write_lerobot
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
    demos = other_robot("demos", "--action-space", "robosuite", "--gripper", 1, 0)
    turned = converted_for(demos, other_robot("prior", "--action-space", "robosuite"), HERE)
    assert turned.episode(turned.entries[0]).actions.tolist() == [[0.1, -1], [0.2, 1], [0.3, 1]]
    assert "-1 open and 1 closed" in caplog.text


@pytest.mark.parametrize(
    "flags, options, reason",
    [
        ((), {"width": 4}, "4 numbers in each state against 3"),
        ((), {"actions": np.ones((3, 5))}, "5 numbers in each action against 2"),
        ((), {"fps": 10}, "cannot be added up"),
        ((), {"fps": 7}, "demos have 7 steps a second"),
        (("--action-space", "robosuite"), {}, "'robosuite-commands' against 'unknown'"),
        (("--gripper", 1, 0), {}, "1 open and 0 closed against one whose values are unknown"),
        ((), {"actions": 2 * SWITCH - 1}, "Say which is open"),
    ],
)
def test_what_cannot_be_reconciled_is_refused_by_name(flags, options, reason):
    with pytest.raises(IwrError, match=reason):
        converted_for(other_robot("demos", *flags, **options), other_robot("prior"), HERE)


STATES = np.arange(1.0, 10).reshape(3, 3)
NAMES = ["pan", "lift", "grip"]


def named(order, names=NAMES):
    """The same robot's rows and names, with the columns in this order."""
    columns = [names[index] for index in order]
    return (STATES[:, order], STATES[:, order] + 0.5), {"names": (columns, columns)}


def assert_as_the_prior(episode):
    assert episode.action_space.state_names == episode.action_space.action_names == tuple(NAMES)
    assert_array_equal(episode.states, STATES)
    assert_array_equal(episode.actions, STATES + 0.5)


def test_data_sets_in_one_folder_may_have_their_columns_in_any_order_and_spelling():
    for name, order in (("a", [0, 1, 2]), ("b", [2, 0, 1]), ("c", [1, 0, 2])):
        rows, options = named(order, ["Pan", "lift_", "grip"] if name == "c" else NAMES)
        write_lerobot(Path("sets", name), [rows], **options)
    assert "3 episodes" in run_iwr("import", "sets", "--out", "store").out
    for episode in open_dataset("store"):
        assert_as_the_prior(episode)


def test_other_names_are_refused_until_they_are_paired_up():
    rows, options = named([0, 1, 2])
    prior = store_of("prior", *rows, **options)
    rows, options = named([2, 1, 0], ["pan", "lift", "jaw"])
    with pytest.raises(IwrError, match="--rename jaw=grip") as refusal:
        converted_for(store_of("demos", *rows, **options), prior, HERE)
    run_suggested(str(refusal.value))
    converted = converted_for(Store(Path("stores/demos-set-converted")), prior, HERE)
    assert_as_the_prior(converted.episode(converted.entries[0]))

    both = "import", "prior-set", "demos-set", "--out", "both"
    assert "add: --rename jaw=grip" in run_iwr(*both, fails=True).err
    assert "Did you mean 'jaw'?" in run_iwr(*both, "--rename=jaws=grip", fails=True).err
    assert "2 episodes" in run_iwr(*both, "--rename=jaw=grip").out
    for episode in open_dataset("both"):
        assert_as_the_prior(episode)


def test_a_known_gripper_is_never_moved_out_of_the_last_column():
    stores = []
    for name, order in (("demos", [2, 1, 0]), ("prior", [0, 1, 2])):
        rows, options = named(order)
        stores.append(store_of(name, *rows, "--gripper", 1, 0, **options))
    with pytest.raises(IwrError, match="gripper's action in the column pan against grip"):
        converted_for(*stores, HERE)


def test_actions_alone_may_be_in_other_units():
    rows, options = named([0, 1, 2])
    prior = store_of("prior", *rows, **options)
    demos = store_of("demos", rows[0], 1000 * rows[1], **options)
    with pytest.raises(
        IwrError, match="1000 times larger in every column of the action"
    ) as refusal:
        converted_for(demos, prior, HERE)
    run_suggested(str(refusal.value))
    (episode,) = open_dataset("stores/demos-set-converted")
    assert_allclose(np.hstack([episode.states, episode.actions]), np.hstack(rows))


def test_a_widowx_that_hardly_turns_is_not_taken_for_other_units(palo):
    real = next(iter(open_dataset(palo)))
    states = real.states * [1, 1, 1, 0.01, 0.01, 0.01, 1]
    demos = store_of("demos", states[:-1], label(states, real.actions[:-1, 6]), robot="widowx")
    prior = store_of("prior", real.states, real.actions, robot="widowx")
    assert converted_for(demos, prior, HERE) is demos


@pytest.mark.parametrize(
    ("flag", "reason"),
    [("--scale=0", "no factor"), ("--scale=pan", "no factor"), ("--rename=pan", "takes OLD=NEW")],
)
def test_a_malformed_edit_is_refused(flag, reason):
    rows, options = named([0, 1, 2])
    write_lerobot(Path("set"), [rows], **options)
    assert reason in run_iwr("import", "set", flag, "--out", "store", fails=True).err
