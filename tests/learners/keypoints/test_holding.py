"""Real grasps count as holding, however thin the object, and a simulated close on air does not."""

import contextlib
import dataclasses
from pathlib import Path

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.data.labels import label
from iwr_core.learners.keypoints.stages import closed_on_nothing, events_of
from iwr_core.robot.arms import ARMS
from iwr_core.robot.arms.pwm_gripper import PwmGripper
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.grip import Grip
from iwr_core.robot.pose import FINGER_SQUEEZE_M, finger_of
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.environment import Sink


@pytest.fixture(scope="module")
def drawers(palo, samples):
    return [
        (episode.states, episode.actions)
        for folder in (palo, samples / "more/bridge-raw/palo")
        for episode in open_dataset(folder)
    ]


@pytest.fixture(scope="module")
def real(samples, drawers):
    """The states and actions of every real episode of a WidowX that closes its fingers."""
    found = []
    for table in map(np.load, sorted(samples.glob("**/state.npy"))):
        states = np.delete(table, 6, axis=1)  # That column is the command.
        found += [(states[:-1], label(states, table[:-1, 6]))] * bool(table[:, 6].min() < 0.5)
    assert (len(found), len(drawers)) == (23, 5)
    return found + drawers


def closings(actions):
    edges = np.flatnonzero(np.diff(actions[:, 6] < 0.5, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2], strict=True))


@pytest.mark.parametrize("over_steps", [None, 1, 4, "the carry"])
def test_every_real_grasp_is_one_also_with_its_set_down_5_cm_lower(real, over_steps):
    for states, actions in real:
        states, steps = states.copy(), np.arange(len(states))
        for start, end in closings(actions) if over_steps else ():
            first = start + 4 if over_steps == "the carry" else end - 1 - over_steps
            lowered = np.interp(
                steps, [min(first, end - 2), end - 1, end + 2, end + 5], [0, 1, 1, 0]
            )
            states[:, 2] -= 0.05 * lowered
        grasps = [event for event in events_of(states, actions) if event.kind == "grasp"]
        assert len(grasps) == len(closings(actions))


@pytest.mark.parametrize("grip", [Grip(), Grip(empty=0.045)], ids=["unmeasured", "measured"])
def test_no_real_grasp_is_taken_for_empty_or_let_go_when_the_graph_ends(real, grip):
    for states, actions in real:
        holds = [event.hold for event in events_of(states, actions) if event.kind == "grasp"]
        for (start, end), hold in zip(closings(actions), holds, strict=True):
            assert not any(grip.is_empty(opening, hold) for opening in states[start:end, 6])
            gripper = PwmGripper(grip)
            for tick, opening in enumerate(np.repeat(states[start:end, 6], 10)):
                gripper.pwm(FINGER_SQUEEZE_M, finger_of(opening), 0.02 * tick)
            assert gripper.unattended_pwm < -150


def test_of_real_demos_only_one_that_closes_on_air_is_left_out(drawers):
    assert not any(closed_on_nothing([events_of(*demo) for demo in drawers]))
    states, actions = drawers[1]
    (_, (start, end)), missed = closings(actions), states.copy()
    missed[start + 3 : end + 1, 6] = 0.11
    found = [events_of(*demo) for demo in (drawers[0], (missed, actions))]
    assert closed_on_nothing(found) == [False, True]


@pytest.mark.parametrize("arm", ARMS)
def test_closing_on_air_counts_as_empty_on_each_simulated_arm(arm):
    Path("rig.yaml").write_text(f"extends: sim\narm: {arm}")
    rig = load_rig("rig.yaml")
    with contextlib.closing(Sink(rig, load_task("corn").sim)) as sink:
        closed = dataclasses.replace(sink.arm.target, finger_m=FINGER_SQUEEZE_M)
        sink.step(Chunk(sink.time_s, sink.arm.frame_id, (Point(sink.time_s + 0.1, closed),)))
        for _ in range(12):
            sink.step(None)
        opening = sink.arm.measured.opening
    assert rig.grip(simulated=True).is_empty(opening)
    assert Grip().is_empty(opening, hold=0.37)  # The thinnest that the simulator has.


def test_an_object_that_is_too_thin_to_feel_is_never_taken_for_lost():
    assert not Grip(empty=0.06).is_empty(0.06, hold=0.065)
    assert Grip(empty=0.105).is_empty(0.105, hold=0.2)
