"""Two action spaces of seven numbers: Bridge's commands, and the reached motion of our labels."""

import numpy as np

from iwr_core.robot import rotations
from iwr_core.robot.pose import Pose


def command_between(target: Pose, measured_position: np.ndarray, next_target: Pose) -> np.ndarray:
    """Bridge's command (d, dR, opening) that leads from one target to the next, not clipped.

    It turns the target about the measured position c: R' = dR R, and p' = c + dR (p - c) + d.
    """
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
