"""How Bridge's robot applies a command, which `command_between` inverts."""

import numpy as np

from iwr_core.robot import rotations
from iwr_core.robot.pose import Pose, finger_of

COMMAND_CLIP_M = 0.05
COMMAND_CLIP_RAD = 0.25


def apply_command(target: Pose, measured_position: np.ndarray, command: np.ndarray) -> Pose:
    """Bridge's rule. The previous target turns about the measured position c, in base axes:

    R' = dR R, and p' = c + dR (p - c) + d.
    """
    step = np.clip(command[:3], -COMMAND_CLIP_M, COMMAND_CLIP_M)
    turn = rotations.from_euler(*np.clip(command[3:6], -COMMAND_CLIP_RAD, COMMAND_CLIP_RAD))
    position = measured_position + turn @ (target.position - measured_position) + step
    return Pose(position, turn @ target.rotation, finger_of(float(np.clip(command[6], 0, 1))))
