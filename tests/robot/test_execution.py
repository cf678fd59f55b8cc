import numpy as np
from numpy.testing import assert_allclose

from iwr_core.robot.execution import Execution, Rollout
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from robot.bench import state

ACTIONS = np.array([[0.01, 0, 0, 0, 0, 0.1, 1], [0.02, 0, 0, 0, 0, 0.1, 0], [9, 9, 9, 0, 0, 0, 0]])


def seen(time_s):
    return Observation(time_s, "arm", Pose.from_state(state(z=0.139)), Pose.from_state(state()))


def test_steps_add_to_the_target_and_each_has_time_to_arrive():
    rollout = Rollout(Execution(executed_steps=2, step_s=0.4), history=1, step_limit=10)
    rollout.observe(seen(5.0))
    chunk = rollout.plan(ACTIONS, start_s=5.1)
    first, second = state(x=0.31, yaw=0.1), state(x=0.33, yaw=0.2, opening=0)
    assert chunk.stamp_s == 5.0
    assert_allclose([point.time_s for point in chunk.points], [5.1, 5.3, 5.5, 5.7, 5.9])
    states = [point.pose.state for point in chunk.points]
    assert_allclose(states, [state(), first, first, second, second], atol=1e-12)


def test_history_is_spaced_by_steps_and_the_step_limit_ends_it():
    rollout = Rollout(Execution(executed_steps=2, step_s=0.4), history=2, step_limit=3)
    histories = []
    for frame in range(100):
        if history := rollout.observe(seen(frame / 10)):
            histories.append([observation.time_s for observation in history])
            rollout.plan(ACTIONS, start_s=frame / 10 + 0.1)
        if rollout.finished:
            break
    assert histories == [[0.0, 0.0], [0.5, 0.9]]
    assert (rollout.steps, frame) == (3, 14)
