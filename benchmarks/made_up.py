"""Vectors shaped like a prior's: many tasks of unequal size, whose episodes wander in time."""

import numpy as np

DIMENSIONS, EPISODE_STEPS, TASKS = 39, 38, 200


def episodes(steps: int, seed: int, task: int | None = None) -> np.ndarray:
    """Returns (steps, 39) float32 vectors, of one task or of all tasks."""
    world, rng = np.random.default_rng(0), np.random.default_rng([seed, 1])
    scenes = world.normal(size=(TASKS // 10, 1, DIMENSIONS)).repeat(10, axis=0)
    paths = scenes + 0.2 * world.normal(size=(TASKS, EPISODE_STEPS, DIMENSIONS)).cumsum(axis=1)
    sizes = 1 / (5 + np.arange(TASKS))
    count = -(-steps // EPISODE_STEPS)
    tasks = (
        np.sort(rng.choice(TASKS, count, p=sizes / sizes.sum())) if task is None else [task] * count
    )
    vectors = np.empty((count, EPISODE_STEPS, DIMENSIONS), np.float32)
    for row, number in zip(vectors, tasks, strict=True):
        wander = rng.standard_t(5, size=row.shape).cumsum(axis=0)
        row[:] = paths[number] + 0.4 * rng.normal(size=DIMENSIONS) + 0.1 * wander
    return vectors.reshape(-1, DIMENSIONS)[:steps]
