"""Position control of the WidowX's gripper, whose motor keeps its last PWM indefinitely."""

import math

from iwr_core.robot.pose import finger_of

MAX_PWM = 350.0  # The vendor says that this is safe from overload for a few seconds.
HOLD_PWM = 250.0  # The vendor's default, which the motor can sustain.
_FULL_PWM_S = 5.0
GAIN_PER_M = 300.0
EMPTY_M = finger_of(0.15)  # Closed on nothing, a real gripper reads about 0.11.
_STALL_M, _STALL_S = 0.0003, 0.15


class PwmGripper:
    """Bridge's loop: pwm = 350 clip(300 (setpoint - finger), -1, 1), where positive opens.

    After a few seconds of pushing one way, it eases off so that the motor does not overload.
    """

    def __init__(self) -> None:
        self._pwm = 0.0
        self._still_at_m, self._still_since_s = math.inf, math.inf
        self._push, self._pushed_since_s = 0.0, math.inf
        self._holds = False

    def pwm(self, setpoint_m: float, finger_m: float, now_s: float) -> float:
        self._pwm = MAX_PWM * min(1.0, max(-1.0, GAIN_PER_M * (setpoint_m - finger_m)))
        push = math.copysign(HOLD_PWM, self._pwm) if abs(self._pwm) > HOLD_PWM else 0.0
        if push != self._push:
            self._push, self._pushed_since_s = push, now_s
        if push and now_s - self._pushed_since_s > _FULL_PWM_S:
            self._pwm = push
        if abs(finger_m - self._still_at_m) > _STALL_M or self._pwm > -MAX_PWM / 2:
            self._still_at_m, self._still_since_s = finger_m, now_s
        self._holds = now_s - self._still_since_s >= _STALL_S and finger_m > EMPTY_M
        return self._pwm

    @property
    def unattended_pwm(self) -> float:
        """The PWM to leave on when the control loop stops: zero, unless something is gripped."""
        return max(self._pwm, -HOLD_PWM) if self._holds else 0.0
