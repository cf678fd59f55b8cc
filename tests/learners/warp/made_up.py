"""Demos of a carry from one object to another, whose right path in any scene is known."""

import itertools

import numpy as np

from iwr_core.data.episode import labelled

START = 0.3, 0, 0.2, 0, 0, 0, 1
OFF_CENTRE_M = 0.02  # The grasp is this far along the item's heading.


def through(*states, steps=6):
    """The states along straight lines. An opening of 0.5 is a grasp."""
    legs = (np.linspace(a, b, steps, endpoint=False) for a, b in itertools.pairwise(states))
    return np.vstack([*legs, states[-1]])


def episode(states, name="demo"):
    commands = np.diff(states, axis=0)
    commands[:, 6] = (states[1:, 6] >= 1) | (commands[:, 6] > 0)
    return labelled(name, "", states, commands, {"main": lambda _: None})


def carry(scene, via=(), flip=0):
    (x, y, z, yaw), (to_x, to_y, to_z, to_yaw) = scene
    x, y = x + OFF_CENTRE_M * np.cos(yaw), y + OFF_CENTRE_M * np.sin(yaw)
    down = [
        (x, y, z + up, 0, 0, yaw + flip, o) for up, o in [(0.08, 1), (0, 1), (0, 0.5), (0.1, 0.5)]
    ]
    there = [
        (to_x, to_y, to_z + up, 0, 0, to_yaw + flip, o) for up, o in [(0.08, 0.5), (0, 0.5), (0, 1)]
    ]
    return through(START, *down, *via, *there)


def scenes(count, seed=0):
    low, high = (
        [(0.2, -0.2, 0.02, -0.7), (0.2, 0.1, 0.02, -0.4)],
        [(0.4, -0.05, 0.02, 0.7), (0.4, 0.2, 0.12, 0.4)],
    )
    return np.random.default_rng(seed).uniform(low, high, (count, 2, 4))
