import itertools
from pathlib import Path

import numpy as np
import pytest

from iwr_core import load_policy, open_dataset, teach
from iwr_core.learners.alignment import lined_up, matching_steps
from support import run_iwr


def paths(i, j):
    """Every way from (0, 0) to (i, j), by brute force."""
    if min(i, j) < 0:
        return []
    before = [[]] if i == j == 0 else paths(i - 1, j - 1) + paths(i - 1, j) + paths(i, j - 1)
    return [[*path, (i, j)] for path in before]


@pytest.mark.parametrize("shape", [(1, 4), (4, 1), (4, 6), (6, 4), (5, 5)])
def test_the_warping_is_the_cheapest_of_all(shape):
    for cost in np.random.default_rng(0).uniform(0, 0.5, (10, *shape)):

        def total(path, cost=cost):
            stretches = sum(a[0] == b[0] or a[1] == b[1] for a, b in itertools.pairwise(path))
            return sum(cost[at] for at in path) + 0.1 * stretches

        best = min(paths(shape[0] - 1, shape[1] - 1), key=total)
        assert matching_steps(cost).tolist() == list(dict(best).values())


def test_a_pause_does_not_shift_the_grasp():
    down, closing, up = [0, 0, -0.01, 0, 0, 0, 1], [0.0] * 7, [0, 0, 0.01, 0, 0, 0, 0]
    prompt = np.array([down] * 4 + [closing] + [up] * 4)
    slow = np.vstack([[[0] * 6 + [1]] * 5, prompt])
    assert [steps[4] for steps in lined_up([prompt, slow, prompt])] == [4, 9, 4]


def test_from_one_real_demo_it_leads_in_gently_repeats_that_demo_and_rests(palo):
    demo = next(iter(open_dataset(palo)))
    policy = load_policy(teach(demos=palo, learner="blind", num_demos=1).path)
    for aside_m, more in (0, 0), (0.045, 4):
        policy.reset()
        start = demo.states[0] + [aside_m, 0, 0, 0, 0, 0, 0]
        actions = np.vstack([policy.predict([], [start]) for _ in range(more + len(demo) + 2)])
        np.testing.assert_allclose(actions[:more, 0], -0.009, atol=1e-6)
        np.testing.assert_allclose(actions[more + 1 : -2], demo.actions[1:], atol=1e-6)
        reached = start[:3] + actions[: more + 1, :3].sum(axis=0)
        np.testing.assert_allclose(reached, demo.states[1, :3], atol=1e-6)
        assert policy.status.done and not actions[-2:, :6].any()


def test_it_ends_where_the_real_demos_end_on_average(palo):
    demos, policy = list(open_dataset(palo)), load_policy(teach(demos=palo, learner="blind").path)
    start = demos[0].states[0]
    moved = sum(policy.predict([], [start])[0, :3] for _ in range(200))
    ends = [demo.states[-1, :3] + demo.actions[-1, :3] for demo in demos]
    np.testing.assert_allclose(start[:3] + moved, np.mean(ends, axis=0), atol=1e-5)


def test_it_refuses_demos_without_poses_and_a_longer_chunk(samples, palo):
    (store,) = (samples / "pusht").glob("*.zarr")
    said = run_iwr("teach", "--demos", store, "--learner", "blind", fails=True).err
    assert "their states are not poses" in said
    Path("p.yaml").write_text("extends: blind\npolicy: {horizon: 4}")
    assert "horizon: 1" in run_iwr("teach", "--demos", palo, "--preset", "p.yaml", fails=True).err
