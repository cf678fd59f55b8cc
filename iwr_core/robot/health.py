"""What the motors report, and whether it can be trusted."""

import math
from collections import deque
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
    """Notices an arm that is blocked or overloaded for longer than a moment.

    A sound arm is `lag_s` behind its target, which at top speed is most of `tracking_error_m`. So
    it is compared with all the targets of that time, and the nearest counts.
    """

    def __init__(self, limits: Limits, lag_s: float) -> None:
        self._limits, self._lag_s = limits, lag_s
        self._recent: deque[tuple[float, np.ndarray, Pose]] = deque()
        self._since_s = math.inf

    def fault(
        self, reading: Joints, measured: Pose, command: np.ndarray, target: Pose, now_s: float
    ) -> str | None:
        """Call it on every tick, with the joints that were last commanded and their pose."""
        self._recent.append((now_s, command, target))
        while not 0 <= now_s - self._recent[0][0] <= self._lag_s:
            self._recent.popleft()
        cause = self._overload(reading) or self._tracking_error(reading, measured)
        self._since_s = min(self._since_s, now_s) if cause else math.inf
        return cause if now_s - self._since_s >= self._limits.strain_s else None

    def _overload(self, reading: Joints) -> str | None:
        if reading.efforts_ma is None:
            return None
        over = ~(np.abs(reading.efforts_ma) <= self._limits.effort_ma)  # NaN is over too
        if not over.any():
            return None
        joint = int(over.argmax())
        name, effort = kinematics.JOINT_NAMES[joint], abs(reading.efforts_ma[joint])
        if name == "wrist_rotate":  # An XL430 reports load, which the driver scales as a current.
            return f"the {name} motor is at {effort / 26.9:.0f}% of its full load"
        return f"the {name} motor draws {effort:.0f} mA"

    def _tracking_error(self, reading: Joints, measured: Pose) -> str | None:
        _, commands, targets = zip(*self._recent, strict=True)
        errors_rad = np.abs(np.array(commands) - reading.angles).min(axis=0)
        error_m, joint = min(map(measured.distance_m, targets)), int(errors_rad.argmax())
        name, degrees = kinematics.JOINT_NAMES[joint], math.degrees(errors_rad[joint])
        if error_m > self._limits.tracking_error_m:
            return (
                f"the arm is {error_m * 1000:.0f} mm from its target, "
                f"and the {name} joint is {degrees:.0f} degrees off"
            )
        if errors_rad[joint] > self._limits.tracking_error_rad:
            return f"the {name} joint is {degrees:.0f} degrees from its target"
        return None
