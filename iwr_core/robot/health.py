"""Joint readings, and the checks for a blocked or overloaded arm."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig

_JOINT_SLACK_RAD = 0.15  # An arm at rest can lie a little past the limits of its commands.
_AT_REST_SHARE = 1 / 3  # Of `tracking_error_m`. Gravity alone holds no arm this far off its target.


@dataclass(frozen=True, eq=False)
class Joints:
    """A reading from the motors, or a command to them."""

    angles: np.ndarray  # (joints,), radians, in the order of the arm model's joint_names
    finger_m: float
    efforts_ma: np.ndarray | None = None  # (joints,), in readings from motors that measure it
    efforts_nm: np.ndarray | None = None  # The same, from motors that report a torque.

    def is_plausible(self, model: ArmModel) -> bool:
        return model.within_limits(self.angles, _JOINT_SLACK_RAD) and -0.1 < self.finger_m < 0.1


class StrainMonitor:
    """Notices an arm that is blocked or overloaded for longer than a moment.

    A healthy arm is `lag_s` behind its target, which at top speed is most of `tracking_error_m`. So
    it is compared with all the targets of that time, and the nearest counts.
    """

    def __init__(self, rig: Rig) -> None:
        self._model, self._limits, self._lag_s = rig.model, rig.limits, rig.lag_s
        self._recent: deque[tuple[float, np.ndarray, Pose]] = deque()
        self._since_s, self._error_m = math.inf, 0.0

    def fault(
        self, reading: Joints, measured: Pose, command: np.ndarray, target: Pose, now_s: float
    ) -> Reason | None:
        """Why the arm must stop, if it must. Call it on every tick, with the last command."""
        self._recent.append((now_s, command, target))
        while not 0 <= now_s - self._recent[0][0] <= self._lag_s:
            self._recent.popleft()
        self._error_m = min(measured.distance_m(pose) for _, _, pose in self._recent)
        cause = self._overload(reading) or self._tracking_error(reading)
        self._since_s = min(self._since_s, now_s) if cause else math.inf
        return cause if now_s - self._since_s >= self._limits.strain_s else None

    def presses(self, still_s: float) -> bool:
        """Whether the arm has not reached a target that has been still for this long."""
        has_had_time = still_s > self._lag_s + self._limits.strain_s
        return has_had_time and self._error_m > _AT_REST_SHARE * self._limits.tracking_error_m

    def _overload(self, reading: Joints) -> Reason | None:
        if reading.efforts_nm is not None and self._limits.effort_nm:
            torques = np.abs(reading.efforts_nm)
            if not (torques <= self._limits.effort_nm).all():
                joint = int((torques / self._limits.effort_nm).argmax())
                name = self._model.joint_names[joint]
                return Reason(Cause.OVERTORQUE, joint=name, torque_nm=float(torques[joint]))
        if reading.efforts_ma is None:
            return None
        over = ~(np.abs(reading.efforts_ma) <= self._limits.effort_ma)  # NaN is over too
        if not over.any():
            return None
        joint = int(over.argmax())
        name, effort = self._model.joint_names[joint], abs(float(reading.efforts_ma[joint]))
        if ma_per_percent := self._model.ma_per_load_percent.get(name):
            return Reason(Cause.OVERLOAD, joint=name, percent=effort / ma_per_percent)
        return Reason(Cause.OVERCURRENT, joint=name, current_ma=effort)

    def _tracking_error(self, reading: Joints) -> Reason | None:
        commands = [command for _, command, _ in self._recent]
        errors_rad = np.abs(np.array(commands) - reading.angles).min(axis=0)
        error_m, joint = self._error_m, int(errors_rad.argmax())
        name, degrees = self._model.joint_names[joint], math.degrees(errors_rad[joint])
        if error_m > self._limits.tracking_error_m:
            return Reason(Cause.TRACKING_ERROR, mm=error_m * 1000, joint=name, degrees=degrees)
        if errors_rad[joint] > self._limits.tracking_error_rad:
            return Reason(Cause.JOINT_TRACKING_ERROR, joint=name, degrees=degrees)
        return None
