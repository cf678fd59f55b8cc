"""Computes the action labels. The prior and the demos both go through this one function."""

from collections.abc import Iterator, Sequence

import numpy as np

from iwr_core.robot.rotations import wrap

LABEL_KIND = "reached-motion"  # Stored with stores, indexes and checkpoints.
ACTION_NAMES = ("x", "y", "z", "roll", "pitch", "yaw", "gripper")
GRIPPER = 6
# These four are shares of the full opening.
_FINGERS_JUMP = 0.05  # A held object gives way by less in one step,
_FINGERS_TRAVEL = 0.08  # and by less than this in all.
_FINGERS_REST = 0.02  # Fingers at rest seem to move by less.
_WIDE_OPEN = 0.9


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

    Fingers stop half open on a wide object, so their motion gives the command. Before they first
    move, they are open only if they are about to close. An opening may be NaN, where it is unknown.
    """
    steps = np.flatnonzero(np.isfinite(openings))
    known = np.minimum(openings[steps], 1)  # Fingers overshoot as they open, and then settle.
    turns = list(_turns(known))
    first = known[:1].min(initial=1)
    is_open = first >= 0.5 and not turns[0][1] if turns else first > _WIDE_OPEN
    commands = np.full(len(openings) - 1, float(is_open))
    for index, opens in turns:
        commands[steps[index] :] = opens
    return commands


def _turns(openings: np.ndarray) -> Iterator[tuple[int, bool]]:
    """Yields the index at which the fingers start to move the other way, and whether they open."""
    start, signs = 0, [1, -1]
    for index in range(1, len(openings)):
        for sign in signs:
            way = sign * openings[start : index + 1]
            if way[-1] - way[-2] > _FINGERS_JUMP or way[-1] - way.min() > _FINGERS_TRAVEL:
                at_rest = np.flatnonzero(way <= way.min() + _FINGERS_REST)[-1]
                yield start + int(at_rest), sign > 0
                start, signs = index, [-sign]
                break


def remap_gripper(actions: np.ndarray, old: Sequence[float], new: Sequence[float]) -> np.ndarray:
    """Converts the last column of `actions` from the `old` (open, closed) values to the `new`."""
    openness = (actions[:, -1] - old[1]) / (old[0] - old[1])
    return np.column_stack([actions[:, :-1], new[1] + openness * (new[0] - new[1])])
