"""Stages by hindsight, on real recordings and on paths whose stages are known."""

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.data.labels import label
from iwr_core.learners.keypoints.stages import events_of, lined_up, with_repeated_strokes_joined

HIGH, LOW = 0.12, 0.02


def path(*corners):
    """Each corner is (x, y, z, opening, command), and takes five steps to reach."""
    times = np.arange(5 * len(corners) - 4) / 5
    x, y, z, opening = (np.interp(times, range(len(corners)), c) for c in np.array(corners).T[:4])
    states = np.column_stack([x, y, z, np.zeros((len(x), 3)), opening])
    commands = np.repeat([corner[4] for corner in corners[1:]], 5)
    return states[:-1], label(states, commands.astype(float))


def kinds(events):
    return [event.kind for event in events]


REACH = (0.3, 0, HIGH, 1, 1), (0.3, 0, LOW, 1, 1)
MISS = (0.3, 0, LOW, 0, 0), (0.3, 0, LOW + 0.02, 0, 0), (0.3, 0, LOW, 1, 1)
CARRY = (0.3, 0, LOW, 0.5, 0), (0.3, 0, HIGH, 0.5, 0), (0.3, 0.1, HIGH, 0.5, 0)
DROP = (0.3, 0.1, HIGH, 1, 1), (0.3, 0.1, HIGH + 0.02, 1, 1)


@pytest.mark.parametrize("extra", [(), MISS, REACH[1:] * 3], ids=["tidy", "missed", "paused"])
def test_a_failed_grasp_or_a_pause_changes_no_stage(extra):
    states, actions = path(*REACH, *extra, *CARRY, *DROP)
    grasp, release, _ = events = events_of(states, actions)
    assert kinds(events) == ["grasp", "release", "finish"]
    assert states[grasp.step, [0, 1, 2, 6]] == pytest.approx([0.3, 0, LOW, 0.5])
    assert states[release.step, :3] == pytest.approx([0.3, 0.1, HIGH])


def test_a_push_that_is_taken_up_again_has_two_strokes_and_counts_as_one():
    corners = [
        (0, HIGH),
        (0, LOW),
        (0.06, LOW),
        (0.06, HIGH),
        (0.05, LOW),
        (0.15, LOW),
        (0.15, HIGH),
    ]
    states, actions = path(*[(0.3, y, z, 0, 0) for y, z in corners])
    events = events_of(states, actions)
    assert kinds(events) == ["touch", "lift", "touch", "lift", "finish"]
    touch, lift, _ = with_repeated_strokes_joined(events, states)
    assert states[[touch.step, lift.step], 1] == pytest.approx([0, 0.15])


def test_a_demo_that_lacks_a_stage_does_not_line_up():
    whole, cut = (events_of(*path(*REACH, *CARRY, *end)) for end in (DROP, ()))
    assert lined_up([whole, cut, whole]) == [whole, None, whole]


def test_real_bridge_episodes_have_stages_in_order_even_with_no_grasp(octo):
    found = [(len(e), events_of(e.states, e.actions)) for e in open_dataset(octo)]
    for length, events in found:
        steps = [event.step for event in events]
        assert (steps, steps[-1]) == (sorted(steps), length - 1)
    assert {"grasp" in kinds(events) for _, events in found} == {True, False}
