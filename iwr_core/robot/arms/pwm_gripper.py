"""Position control of the WidowX's gripper, whose motor keeps its last PWM indefinitely."""

import math

from iwr_core.robot.grip import Grip
from iwr_core.robot.pose import opening_of

# The vendor's default, which the motor can sustain. Bridge uses 350, which overloads the motor if
# it stays on, as the last PWM does when the arm's node is killed.
MAX_PWM = 250.0
_PWM_PER_M = 350 * 300.0
_STALL_M, _STALL_S = 0.0003, 0.15


class PwmGripper:
    """Bridge's loop, pwm = 350 * 300 (setpoint - finger), in which positive opens."""

    def __init__(self, grip: Grip) -> None:
        self._grip, self._pwm = grip, 0.0
        self._still_at_m, self._still_since_s = math.inf, math.inf
        self._holds = self._has_stalled = False

    def pwm(self, setpoint_m: float, finger_m: float, now_s: float) -> float:
        self._pwm = min(MAX_PWM, max(-MAX_PWM, _PWM_PER_M * (setpoint_m - finger_m)))
        squeezes = self._pwm < -MAX_PWM / 2
        if abs(finger_m - self._still_at_m) > _STALL_M or not squeezes:
            self._still_at_m, self._still_since_s = finger_m, now_s
        # An object that gives way after the fingers have stalled on it is still held.
        is_still = now_s - self._still_since_s >= _STALL_S
        self._has_stalled = squeezes and (self._has_stalled or is_still)
        self._holds = self._has_stalled and not self._grip.is_empty(opening_of(finger_m))
        return self._pwm

    @property
    def unattended_pwm(self) -> float:
        """The PWM to leave on when the control loop stops: zero, unless something is gripped."""
        return self._pwm if self._holds else 0.0
