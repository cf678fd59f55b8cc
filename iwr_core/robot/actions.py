"""The two meanings of seven numbers: Bridge's commands, and the reached motion that labels use."""

import numpy as np

from iwr_core.robot import rotations
from iwr_core.robot.pose import Pose, finger_of

COMMAND_CLIP_M = 0.05
COMMAND_CLIP_RAD = 0.25


def apply_command(target: Pose, measured_position: np.ndarray, command: np.ndarray) -> Pose:
    """Bridge's rule. The previous target turns about the measured tool point c, in base axes:

    R' = dR R, and p' = c + dR (p - c) + d.
    """
    step = np.clip(command[:3], -COMMAND_CLIP_M, COMMAND_CLIP_M)
    turn = rotations.from_euler(*np.clip(command[3:6], -COMMAND_CLIP_RAD, COMMAND_CLIP_RAD))
    position = measured_position + turn @ (target.position - measured_position) + step
    return Pose(position, turn @ target.rotation, finger_of(float(np.clip(command[6], 0, 1))))


def command_between(target: Pose, measured_position: np.ndarray, next_target: Pose) -> np.ndarray:
    """The command that leads from one target to the next. Like Bridge's, it is not clipped."""
    turn = next_target.rotation @ target.rotation.T
    step = next_target.position - measured_position - turn @ (target.position - measured_position)
    return np.array([*step, *rotations.to_euler(turn), next_target.opening])


def add_motion(start: Pose, actions: np.ndarray) -> list[Pose]:
    """The pose after each of (steps, 7) labels.

    Reached motion is a difference of states, so addition undoes it exactly, where Bridge's
    command rule does not.
    """
    states = start.state[:6] + np.cumsum(actions[:, :6], axis=0, dtype=float)
    return [Pose.from_state(row) for row in np.column_stack([states, actions[:, 6] > 0.5])]
