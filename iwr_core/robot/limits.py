"""The safety limits on every motion. The vendor's driver checks none of them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.robot.arms import wx250s
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import FINGER_OPEN_M, FINGER_SQUEEZE_M, Pose
from iwr_core.robot.reasons import Cause, Reason

LINK_CLEARANCE_M = 0.04  # The wrist's and elbow's centres stay this far above the floor.
SLACK_M = 1e-6
_ROUNDING = 1e-10


class LimitError(Exception):
    """A motion that the limits do not allow. Its `reason` says which limit."""

    def __init__(self, cause: Cause, **details: object) -> None:
        self.reason = Reason(cause, **details)
        super().__init__(self.reason)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The defaults suit the WidowX. Another arm gives its own in `ArmModel.rig_defaults`."""

    # The end effector's box in the base frame: by default, the widest in Bridge's evaluations.
    box_low_m: tuple[float, float, float] = (0.10, -0.20, -0.01)
    box_high_m: tuple[float, float, float] = (0.45, 0.25, 0.30)
    floor_m: float = 0.0  # No target puts the fingertips lower. The arm rests 11 mm below targets.
    tilt_rad: float = 1.4  # From pointing straight down.
    step_m: float = 0.10  # Between two points of a chunk. Bridge's longest command is 0.087.
    step_rad: float = 0.6
    speed_m_s: float = 0.35
    speed_rad_s: float = 2.0
    joint_speed_rad_s: float = 2.5
    homing_speed_rad_s: float = 0.6
    # How far the arm, and any one joint, may be from the targets of the last `lag_s` seconds.
    tracking_error_m: float = 0.10
    tracking_error_rad: float = 0.4
    effort_ma: tuple[float, ...] = wx250s.EFFORT_MA  # The current limit of each joint's motor.
    # In its place, the torque limits of an arm on ros2_control.
    effort_nm: tuple[float, ...] = ()
    strain_s: float = 0.4  # How long the tracking error or an effort may be over its limit.
    silence_s: float = 0.25  # The timeout for the driver, and for the source of the motion.
    chunk_age_s: float = 2.0  # From the observation that a policy's chunk answers to its arrival.

    def __post_init__(self) -> None:
        check_range(self, -1.5, 1.5, "box_low_m", "box_high_m", "floor_m")
        check_range(self, 0.001, 0.3, "step_m", "tracking_error_m")
        check_range(self, 0.02, math.pi, "tracking_error_rad")
        check_range(self, 0.01, 1.0, "speed_m_s")
        check_range(self, 0.01, math.pi, "tilt_rad", "step_rad", "speed_rad_s", "joint_speed_rad_s")
        check_range(self, 0.01, self.joint_speed_rad_s, "homing_speed_rad_s")
        check_range(self, 100, 3000, "effort_ma")
        check_range(self, 0.01, 1000, "effort_nm")
        check_range(self, 0.05, 1.0, "strain_s", "silence_s")
        check_range(self, 0.05, 10.0, "chunk_age_s")
        require(
            np.less(self.box_low_m, self.box_high_m).all(),
            f"box_low_m is {self.box_low_m}. Each value must be below that of box_high_m.",
        )

    def slowed(self, speed: float) -> "Limits":
        """These limits with their speeds scaled by `speed`, for first rollouts."""
        joint_speed_rad_s = max(0.01, self.joint_speed_rad_s * speed)
        return dataclasses.replace(
            self,
            speed_m_s=max(0.01, self.speed_m_s * speed),
            speed_rad_s=max(0.01, self.speed_rad_s * speed),
            joint_speed_rad_s=joint_speed_rad_s,
            homing_speed_rad_s=min(self.homing_speed_rad_s, joint_speed_rad_s),
        )


@dataclass(frozen=True)
class Limiter:
    """Applies a rig's limits to its arm's kinematics."""

    limits: Limits
    model: ArmModel

    def clip(self, pose: Pose, start: Pose | None = None) -> Pose:
        """The nearest pose in the box with its fingertips above the floor.

        An arm that is outside already, at `start`, may stay as far out as it is, and no further.
        """
        low, high, floor_m = self.limits.box_low_m, self.limits.box_high_m, self.limits.floor_m
        if start is not None:
            low, high = np.minimum(low, start.position), np.maximum(high, start.position)
            floor_m = min(floor_m, start.position[2] - self.model.gripper.drop_m(start))
        position = np.minimum(np.maximum(pose.position, low), high)
        position[2] = max(position[2], floor_m + self.model.gripper.drop_m(pose))
        finger_m = min(max(pose.finger_m, FINGER_SQUEEZE_M), FINGER_OPEN_M)
        return Pose(position, pose.rotation, finger_m)

    def solve(self, pose: Pose) -> np.ndarray:
        """The joints for `pose`. Raises LimitError if it breaks any limit that a pose can break."""
        position, low, high = pose.position, self.limits.box_low_m, self.limits.box_high_m
        if ((position + SLACK_M < low) | (position - SLACK_M > high)).any():
            raise LimitError(Cause.OUTSIDE_BOX)
        return self._solve(pose, self.model.home_rad, math.cos(self.limits.tilt_rad), -SLACK_M)

    def _solve(
        self, pose: Pose, near: np.ndarray, least_uprightness: float, least_clearance_m: float
    ) -> np.ndarray:
        if _uprightness(pose) < least_uprightness:
            raise LimitError(Cause.TILT, degrees=math.degrees(self.limits.tilt_rad))
        if (joints := self.model.solve(pose, near)) is None:
            raise LimitError(Cause.OUT_OF_REACH)
        if self.clearance_m(joints, pose) < least_clearance_m:
            raise LimitError(Cause.BELOW_FLOOR)
        return joints

    def clearance_m(self, joints: np.ndarray, pose: Pose) -> float:
        """How far the lowest of fingertips, wrist and elbow is above its limit."""
        fingertips_m = float(pose.position[2]) - self.model.gripper.drop_m(pose)
        links_m = min(self.model.link_heights_m(joints)) - LINK_CLEARANCE_M
        return min(fingertips_m, links_m) - self.limits.floor_m

    def check_step(self, start: Pose, end: Pose) -> None:
        limit_m, limit_rad = self.limits.step_m, self.limits.step_rad
        if (distance_m := start.distance_m(end)) > limit_m:
            raise LimitError(Cause.STEP_TOO_LONG, distance_m=distance_m, limit_m=limit_m)
        if (angle_rad := start.angle_rad(end)) > limit_rad:
            raise LimitError(Cause.TURN_TOO_LARGE, angle_rad=angle_rad, limit_rad=limit_rad)

    def advance(
        self, joints: np.ndarray, pose: Pose, goal: Pose, dt_s: float
    ) -> tuple[np.ndarray, Pose]:
        """The next joints and pose on the line to `goal`, as far as the speeds allow in `dt_s`.

        An arm outside a limit may move back in or along it, but never further out.

        Raises LimitError if even a small part of that needs a joint to jump, as it does at a
        singular pose or between two branches of the inverse kinematics.
        """
        uprightness = min(math.cos(self.limits.tilt_rad), _uprightness(pose) - _ROUNDING)
        clearance_m = min(-SLACK_M, self.clearance_m(joints, pose) - _ROUNDING)
        needed_s = self._moving_s(pose, goal)
        share = 1.0 if needed_s <= dt_s else dt_s / needed_s
        least_share = share / 16
        while share >= least_share:
            # Clipping can lengthen the step, as when a turn at the floor lifts the end effector.
            reached = self.clip(pose.toward(goal, share), pose)
            solution = self._solve(reached, joints, uprightness, clearance_m)
            needed_s = max(self._turning_s(joints, solution), self._moving_s(pose, reached))
            if needed_s <= dt_s + _ROUNDING:
                return solution, reached
            share *= max(0.5, 0.98 * dt_s / needed_s)
        raise LimitError(Cause.JOINT_SPEED)

    def time_s(self, start: Pose, end: Pose) -> float:
        """How long that move takes at the speed limits of the end effector and the joints."""
        before = self.model.solve(start)
        after = self.model.solve(end, before)
        if before is None or after is None or np.abs(after - before).max() > math.pi:
            return self._moving_s(start, end)  # The move is impossible, and `advance` says why.
        return max(self._moving_s(start, end), self._turning_s(before, after))

    def _moving_s(self, start: Pose, end: Pose) -> float:
        linear_s = start.distance_m(end) / self.limits.speed_m_s
        return max(linear_s, start.angle_rad(end) / self.limits.speed_rad_s)

    def _turning_s(self, before: np.ndarray, after: np.ndarray) -> float:
        return float(np.abs(after - before).max()) / self.limits.joint_speed_rad_s


def _uprightness(pose: Pose) -> float:
    """The cosine of the end effector's tilt from straight down."""
    return float(-pose.rotation[2, 0])
