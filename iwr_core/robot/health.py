"""What the motors report, and whether it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from iwr_core.robot import kinematics
from iwr_core.robot.limits import Limits
from iwr_core.robot.pose import Pose

_JOINT_SLACK_RAD = 0.15  # An arm at rest can lie a little past the limits of its commands.


@dataclass(frozen=True, eq=False)
class Joints:
    """A reading from the motors, or a command to them."""

    angles: np.ndarray  # (6,), radians, waist to wrist
    finger_m: float
    efforts_ma: np.ndarray | None = None  # (6,), in readings from motors that measure it

    def is_plausible(self) -> bool:
        return bool(
            self.angles.shape == (6,)
            and (self.angles >= kinematics.LOWER_RAD - _JOINT_SLACK_RAD).all()
            and (self.angles <= kinematics.UPPER_RAD + _JOINT_SLACK_RAD).all()
            and -0.1 < self.finger_m < 0.1
        )


class Strain:
    """Notices an arm that is blocked or overloaded for longer than a moment."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._since_s = math.inf

    def fault(self, reading: Joints, measured: Pose, target: Pose, now_s: float) -> str | None:
        cause = None
        if (error_m := measured.distance_m(target)) > self._limits.tracking_error_m:
            cause = f"the arm is {error_m * 1000:.0f} mm from its target"
        if reading.efforts_ma is not None:
            over = ~(np.abs(reading.efforts_ma) <= self._limits.effort_ma)  # NaN is over too
            if over.any():
                joint = int(over.argmax())
                name, effort = kinematics.JOINT_NAMES[joint], abs(reading.efforts_ma[joint])
                cause = f"the {name} motor draws {effort:.0f} mA"
        self._since_s = min(self._since_s, now_s) if cause else math.inf
        return cause if now_s - self._since_s >= self._limits.strain_s else None
