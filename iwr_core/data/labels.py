"""The one labelling function, for the prior and the demos alike."""

from collections.abc import Sequence

import numpy as np

from iwr_core.robot.rotations import wrap

LABEL_KIND = "reached-motion"  # Stored with stores, indexes and checkpoints.
ACTION_NAMES = ("x", "y", "z", "roll", "pitch", "yaw", "gripper")
GRIPPER = 6


def label(states: np.ndarray, gripper_commands: np.ndarray) -> np.ndarray:
    """(steps, 7) labels from (steps + 1, 7) measured states and (steps,) gripper commands.

    The first six are state[t + 1] - state[t] with the angles wrapped. The last is 1 for open and
    0 for closed.
    """
    motion = np.diff(states[:, :GRIPPER], axis=0)
    motion[:, 3:] = wrap(motion[:, 3:])
    return np.column_stack([motion, binary(gripper_commands)])


def binary(commands: np.ndarray) -> np.ndarray:
    """A trigger on its way between open and closed takes the value that it next arrives at."""
    values = np.empty(len(commands))
    decided = commands[-1] > 0.5  # for a trigger that never arrives
    for step in reversed(range(len(commands))):
        if not 0.05 <= commands[step] <= 0.95:
            decided = commands[step] > 0.95
        values[step] = decided
    return values


def regrip(actions: np.ndarray, old: Sequence[float], new: Sequence[float]) -> np.ndarray:
    """The actions with their last column taken from one pair of (open, closed) to another."""
    openness = (actions[:, -1] - old[1]) / (old[0] - old[1])
    return np.column_stack([actions[:, :-1], new[1] + openness * (new[0] - new[1])])
