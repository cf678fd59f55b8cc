"""Computes the action labels. The prior and the demos both go through this one function."""

from collections.abc import Sequence

import numpy as np

from iwr_core.robot.rotations import wrap

LABEL_KIND = "reached-motion"  # Stored with stores, indexes and checkpoints.
ACTION_NAMES = ("x", "y", "z", "roll", "pitch", "yaw", "gripper")
GRIPPER = 6
_FINGERS_MOVE = 0.05  # Of the opening, in a step. A held object gives way by less.


def label(states: np.ndarray, gripper_commands: np.ndarray) -> np.ndarray:
    """(steps, 7) labels from (steps + 1, 7) measured states and (steps,) gripper commands.

    The first six are state[t + 1] - state[t] with the angles wrapped. The last is 1 for open and
    0 for closed.
    """
    motion = np.diff(states[:, :GRIPPER], axis=0)
    motion[:, 3:] = wrap(motion[:, 3:])
    return np.column_stack([motion, binarize_gripper(gripper_commands)])


def binarize_gripper(commands: np.ndarray) -> np.ndarray:
    """Rounds gripper commands to 0 or 1. A half-pressed trigger takes the value it next reaches."""
    values = np.empty(len(commands))
    decided = commands[-1] > 0.5  # The trigger may end half pressed.
    for step in reversed(range(len(commands))):
        if not 0.05 <= commands[step] <= 0.95:
            decided = commands[step] > 0.95
        values[step] = decided
    return values


def gripper_from_opening(openings: np.ndarray) -> np.ndarray:
    """(steps,) gripper commands from (steps + 1,) measured openings, where none were recorded.

    The command changes in the step in which the fingers start to move the other way, since they
    stop half open on a wide object.
    """
    commands, is_open = [], not openings[np.isfinite(openings)][:1].min(initial=1) < 0.5
    for change in np.diff(openings):
        is_open = change > 0 if abs(change) > _FINGERS_MOVE else is_open
        commands.append(is_open)
    return np.array(commands, float)


def remap_gripper(actions: np.ndarray, old: Sequence[float], new: Sequence[float]) -> np.ndarray:
    """Converts the last column of `actions` from the `old` (open, closed) values to the `new`."""
    openness = (actions[:, -1] - old[1]) / (old[0] - old[1])
    return np.column_stack([actions[:, :-1], new[1] + openness * (new[0] - new[1])])
