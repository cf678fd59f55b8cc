"""The slow way to the start pose: let go, lift, then move across. Parking goes on from there."""

import dataclasses
import math
from collections import deque

import numpy as np

from iwr_core.robot import kinematics
from iwr_core.robot.limits import SLACK_M, LimitError, Limits
from iwr_core.robot.pose import Pose

RELEASE_S = 0.5  # The fingers open before the lift, as they may hold a handle.
SETTLE_S = 1.4  # After 0.8 s it still creeps by 0.1 mm, which a policy can turn into several.
_LIFT_STEP_M = 0.01
_CHECK_STEP_RAD = 0.01


def is_asleep(joints: np.ndarray) -> bool:
    """Whether the arm is so near its cradle that its torque can be cut."""
    return bool(np.abs(joints - kinematics.SLEEP_RAD)[1:3].max() < 0.15)


class Homing:
    """A path in joint space, since an arm that is asleep or far out has no allowed pose."""

    def __init__(self, joints: np.ndarray, start: Pose, limits: Limits, to_sleep: bool) -> None:
        self._limits = limits
        self._path = deque([*_lift(joints, float(start.position[2])), limits.solve(start)])
        if to_sleep:
            self._path = deque([] if is_asleep(joints) else self._path)
            self._path.append(kinematics.SLEEP_RAD)
        self._check_floor(joints)
        self._release_left_s, self._settle_left_s = RELEASE_S, SETTLE_S

    @property
    def finished(self) -> bool:
        return self._settle_left_s <= 0

    def advance(self, joints: np.ndarray, dt_s: float) -> np.ndarray:
        if self._release_left_s > 0:
            self._release_left_s -= dt_s
            return joints
        if not self._path:
            self._settle_left_s -= dt_s
        budget_rad = self._limits.homing_speed_rad_s * dt_s
        while self._path:
            gap_rad = float(np.abs(self._path[0] - joints).max())
            if gap_rad > budget_rad:
                return joints + (self._path[0] - joints) * (budget_rad / gap_rad)
            joints, budget_rad = self._path.popleft(), budget_rad - gap_rad
        return joints

    def _check_floor(self, joints: np.ndarray) -> None:
        """No part of the path may go below the floor, or lower than an end of it that is below.

        The floor may be a raised counter, which the sleep pose lies beside and under.
        """

        def clearance_m(at: np.ndarray) -> float:
            return self._limits.clearance_m(at, kinematics.forward(at))

        least_m = min(0.0, clearance_m(joints), clearance_m(self._path[-1])) - SLACK_M
        for waypoint in self._path:
            count = 2 + math.ceil(np.abs(waypoint - joints).max() / _CHECK_STEP_RAD)
            if min(map(clearance_m, np.linspace(joints, waypoint, count))) < least_m:
                raise LimitError("the way there passes below the floor")
            joints = waypoint


def _lift(joints: np.ndarray, height_m: float) -> list[np.ndarray]:
    """Waypoints straight up to `height_m`, or as far as the arm goes without a leap."""
    pose, waypoints = kinematics.forward(joints), []
    while pose.position[2] + _LIFT_STEP_M <= height_m:
        pose = dataclasses.replace(pose, position=pose.position + np.array([0, 0, _LIFT_STEP_M]))
        higher = kinematics.inverse(pose)
        if higher is None or np.abs(higher - joints).max() > 0.3:
            break
        waypoints.append(joints := higher)
    return waypoints
