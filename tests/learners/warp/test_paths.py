import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.learners.warp.paths import closings, holds_in, key_moments, lined_up, tidied
from iwr_core.learners.warp.route import Route, joined, pace_of
from learners.warp.made_up import START, carry, episode, scenes, through


def at(z_m, opening, roll=0.0):
    return 0.3, 0.1, z_m, roll, 0, 0, opening


def test_a_failed_grasp_is_cut_out_and_a_tilt_there_and_back_is_kept():
    failed = at(0.05, 1), at(0.05, 0.05), at(0.08, 0.05), at(0.08, 1)
    pour = at(0.02, 1), at(0.02, 0.5), at(0.1, 0.5), at(0.1, 0.5, 1.2), at(0.1, 0.5)
    demo = episode(through(START, at(0.1, 1), *failed, *pour))
    path, steps = tidied(demo)
    assert len(closings(path)) == 1 and path[:, 6].min() == 0.5 and path[:, 3].max() == 1.2
    np.testing.assert_allclose(path[:-1, :7], demo.states[steps[:-1]])
    assert np.linalg.norm(np.diff(path[10:, :3], axis=0), axis=1).max() < 0.03


def test_a_demo_that_pauses_in_another_scene_lines_up_at_its_grasp_and_release():
    first, second = map(carry, scenes(2))
    paused = np.insert(second, [9] * 7 + [28] * 5, second[[9] * 7 + [28] * 5], axis=0)
    reference, path = (tidied(episode(states)).path for states in (first, paused))
    (hold,), rows = holds_in(reference[None]), lined_up(reference, path)
    for step in hold.closed, hold.opens:
        np.testing.assert_allclose(path[rows[step], :3], second[step, :3], atol=1e-9)
    assert {hold.closed, hold.opens, 6, 24, 30} <= set(key_moments(reference))


def test_real_demos_hold_the_drawer_and_then_the_object(palo):
    for demo in open_dataset(palo):
        path = tidied(demo).path
        assert len(closings(path)) == 2
        assert 0.3 < holds_in(path[None])[-1].opening < 0.9


@pytest.mark.parametrize("off_m", [0, 0.04, 0.3])
def test_a_route_joins_its_path_before_the_grasp_at_no_more_than_the_demos_pace(off_m):
    path = tidied(episode(carry(scenes(1)[0]))).path
    rows, state = np.column_stack([path, range(len(path))]), path[0, :7] + [off_m, 0, 0, 0, 0, 0, 0]
    route, sent = Route(joined(rows, state), pace := pace_of(path)), []
    while not route.is_over:
        for action in route.chunk(state, 3):
            sent.append([*action, *state[:3]])
            state = state + np.append(action[:6], 0)
        route.advance()
    sent = np.array(sent)
    assert np.linalg.norm(sent[:, :3], axis=1).max() <= pace[0] + 1e-9
    np.testing.assert_allclose(sent[sent[:, 6].argmin(), 7:], path[12, :3], atol=0.005)
    np.testing.assert_allclose(state[:6], path[-1, :6], atol=1e-9)
