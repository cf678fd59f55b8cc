import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core import IwrError
from iwr_core.robot.execution import Execution, start_rollout
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from robot.bench import state

ACTIONS = np.array([[0.01, 0, 0, 0, 0, 0.1, 1], [0.02, 0, 0, 0, 0, 0.1, 0], [9, 9, 9, 0, 0, 0, 0]])


def seen(time_s):
    return Observation(time_s, "arm", Pose.from_state(state(z=0.139)), Pose.from_state(state()))


def test_steps_add_to_the_target_and_each_has_time_to_arrive():
    rollout = start_rollout(
        Execution(executed_steps=2, step_s=0.4), history=1, step_limit=10, lag_s=0.25
    )
    rollout.observe(seen(5.0))
    chunk = rollout.plan(ACTIONS, start_s=5.1)
    first, second = state(x=0.31, yaw=0.1), state(x=0.33, yaw=0.2, opening=0)
    assert chunk.stamp_s == 5.0
    assert_allclose([point.time_s for point in chunk.points], [5.1, 5.3, 5.5, 5.7, 5.9])
    states = [point.pose.state for point in chunk.points]
    assert_allclose(states, [state(), first, first, second, second], atol=1e-12)


def test_history_is_spaced_by_steps_and_the_step_limit_ends_it():
    rollout = start_rollout(
        Execution(executed_steps=2, step_s=0.4), history=2, step_limit=3, lag_s=0.25
    )
    histories = []
    for frame in range(100):
        if history := rollout.observe(seen(frame / 10)):
            histories.append([observation.time_s for observation in history])
            rollout.plan(ACTIONS, start_s=frame / 10 + 0.1)
        if rollout.finished:
            break
    assert histories == [[0.0, 0.0], [0.5, 0.9]]
    assert (rollout.steps, frame) == (3, 14)


def test_an_overlapped_chunk_starts_from_the_measured_pose_plus_the_resting_offset():
    execution = Execution(mode="overlapped", executed_steps=2, step_s=0.2)
    rollout, actions = (
        start_rollout(execution, 1, 50, lag_s=0.1),
        np.tile([0.02, 0, 0, 0, 0, 0, 1.0], (4, 1)),
    )
    actions[2:, 6] = 0
    rollout.observe(seen(1.0))  # at rest, 11 mm below its target
    first = rollout.plan(actions, 1.1)  # The arm begins the actions a lag later, at 1.2.
    assert_allclose([point.time_s for point in first.points], [1.1, 1.2, 1.4, 1.6, 1.8, 2.0])
    assert_allclose([p.pose.position[0] for p in first.points], [0.3, 0.31, 0.33, 0.35, 0.37, 0.38])
    trailing = Pose.from_state(state(x=0.34, z=0.139)), Pose.from_state(state(x=0.35))
    due = [rollout.observe(Observation(time_s, "arm", *trailing)) for time_s in (1.4, 1.5, 1.6)]
    assert [bool(history) for history in due] == [False, False, True]
    chunk = rollout.plan(actions, start_s=1.8)  # so late that its first action has passed
    assert_allclose([point.time_s for point in chunk.points], [1.8, 2.0, 2.2, 2.4])
    expected = [state(x=0.39), state(x=0.41, opening=0), state(x=0.42, opening=0)]
    assert_allclose([point.pose.state for point in chunk.points[1:]], expected, atol=1e-12)


def test_choices_change_the_mode_and_a_latency_that_does_not_fit_is_said():
    slow = Execution(executed_steps=3).overridden(8, 5, speed=0.5)
    overlapped = slow.overridden(8, 5, mode="overlapped")
    assert (slow.step_s, overlapped.step_s, overlapped.executed_steps) == (0.8, 0.2, 4)
    assert [slow.latency_problem(1.0, 8, 2.0), overlapped.latency_problem(0.7, 8, 2.0)] == [
        None,
        None,
    ]
    assert "only 0.80 s fit" in overlapped.latency_problem(1.0, 8, 2.0)
    assert "refuses chunks older than 2 s" in slow.latency_problem(2.5, 8, 2.0)
    with pytest.raises(IwrError, match="predicts only 8"):
        slow.overridden(8, 5, executed_steps=9)
