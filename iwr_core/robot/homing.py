"""Homing opens the gripper, lifts, and moves to the start pose. Parking then folds the arm."""

import dataclasses
import math
from collections import deque

import numpy as np

from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.limits import SLACK_M, LimitError
from iwr_core.robot.reasons import Cause
from iwr_core.robot.rig import Rig

RELEASE_S = 0.5  # The fingers open before the lift, as they may hold a handle.
SETTLE_S = 1.4  # After 0.8 s the arm still creeps 0.1 mm, which a policy can amplify.
_LIFT_STEP_M = 0.01
_CHECK_STEP_RAD = 0.01
_WOUND_UP_RAD = 1.5 * math.pi


class Homing:
    """A path in joint space, since a folded arm or one outside the box has no allowed pose."""

    def __init__(self, joints: np.ndarray, rig: Rig, to_sleep: bool) -> None:
        self._rig, model, start = rig, rig.model, rig.start_pose
        ready = _short_way(model, rig.limiter.solve(start), joints)
        self._path = deque([*_lift(model, joints, start.position[2]), ready])
        if to_sleep:
            self._path = deque([] if model.is_asleep(joints) else self._path)
            self._path.append(_short_way(model, model.sleep_rad, ready if self._path else joints))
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
        budget_rad = self._rig.limits.homing_speed_rad_s * dt_s
        while self._path:
            gap_rad = float(np.abs(self._path[0] - joints).max())
            if gap_rad > budget_rad:
                return joints + (self._path[0] - joints) * (budget_rad / gap_rad)
            joints, budget_rad = self._path.popleft(), budget_rad - gap_rad
        return joints

    def _check_floor(self, joints: np.ndarray) -> None:
        """Refuses a path that dips below the floor and also below both of its own ends.

        The floor may be a raised counter, in which case the sleep pose lies below it.
        """

        def clearance_m(at: np.ndarray) -> float:
            return self._rig.limiter.clearance_m(at, self._rig.model.forward(at))

        least_m = min(0.0, clearance_m(joints), clearance_m(self._path[-1])) - SLACK_M
        for waypoint in self._path:
            count = 2 + math.ceil(np.abs(waypoint - joints).max() / _CHECK_STEP_RAD)
            if min(map(clearance_m, np.linspace(joints, waypoint, count))) < least_m:
                raise LimitError(Cause.PATH_BELOW_FLOOR)
            joints = waypoint


def _short_way(model: ArmModel, goal: np.ndarray, joints: np.ndarray) -> np.ndarray:
    """A continuous joint does not make a whole turn, unless it is nearly wound up."""
    near = model.turned_toward(goal, joints)
    return np.where(np.abs(near) < _WOUND_UP_RAD, near, goal)


def _lift(model: ArmModel, joints: np.ndarray, height_m: float) -> list[np.ndarray]:
    """Waypoints straight up to `height_m`, or as far as the arm goes without a joint jumping."""
    pose, waypoints = model.forward(joints), []
    while pose.position[2] + _LIFT_STEP_M <= height_m:
        pose = dataclasses.replace(pose, position=pose.position + np.array([0, 0, _LIFT_STEP_M]))
        higher = model.solve(pose, joints)
        if higher is None or np.abs(higher - joints).max() > 0.3:
            break
        waypoints.append(joints := higher)
    return waypoints
