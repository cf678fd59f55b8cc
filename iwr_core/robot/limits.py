"""What the arm may be asked to do. The vendor's driver checks none of this."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.robot import kinematics
from iwr_core.robot.pose import FINGER_OPEN_M, FINGER_SQUEEZE_M, Pose

LINK_CLEARANCE_M = 0.04  # The wrist's and elbow's centres stay this far above the floor.
SLACK_M = 1e-6
_ROUNDING = 1e-10


class LimitError(Exception):
    """A motion that the limits do not allow. The message says which limit."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    # The tool's box in the base frame. The default is the widest that Bridge's evaluations use.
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
    tracking_error_rad: float = dataclasses.field(default=0.4, repr=False)  # See Rig.profile_s.
    # Motor current, waist to wrist. Good demos come within 2 mA, so only lasting excess counts.
    # The last motor reports its load instead, which the driver gives as 26.9 for each percent.
    effort_ma: tuple[float, float, float, float, float, float] = (
        1370, 1710, 1030, 1030, 1030, 1200,
    )  # fmt: skip
    strain_s: float = 0.4  # How long the tracking error or an effort may be over its limit.
    silence_s: float = 0.25  # From the driver, or from whoever is moving the arm.
    chunk_age_s: float = 2.0  # From the observation that a policy's chunk answers to its arrival.

    def __post_init__(self) -> None:
        check_range(self, -0.8, 0.8, "box_low_m", "box_high_m", "floor_m")
        check_range(self, 0.001, 0.3, "step_m", "tracking_error_m")
        check_range(self, 0.02, math.pi, "tracking_error_rad")
        check_range(self, 0.01, 1.0, "speed_m_s")
        check_range(self, 0.01, math.pi, "tilt_rad", "step_rad", "speed_rad_s", "joint_speed_rad_s")
        check_range(self, 0.01, self.joint_speed_rad_s, "homing_speed_rad_s")
        check_range(self, 100, 3000, "effort_ma")
        check_range(self, 0.05, 1.0, "strain_s", "silence_s")
        check_range(self, 0.05, 10.0, "chunk_age_s")
        require(
            np.less(self.box_low_m, self.box_high_m).all(),
            f"box_low_m is {self.box_low_m}. Each value must be below that of box_high_m.",
        )

    def slowed(self, speed: float) -> "Limits":
        """With the speeds of driven motion scaled by `speed`, for first rollouts."""
        joint_speed_rad_s = max(0.01, self.joint_speed_rad_s * speed)
        return dataclasses.replace(
            self,
            speed_m_s=max(0.01, self.speed_m_s * speed),
            speed_rad_s=max(0.01, self.speed_rad_s * speed),
            joint_speed_rad_s=joint_speed_rad_s,
            homing_speed_rad_s=min(self.homing_speed_rad_s, joint_speed_rad_s),
        )

    def clip(self, pose: Pose, start: Pose | None = None) -> Pose:
        """The nearest pose in the box with its fingertips above the floor.

        An arm that is outside already, at `start`, may stay as far out as it is, and no further.
        """
        low, high, floor_m = self.box_low_m, self.box_high_m, self.floor_m
        if start is not None:
            low, high = np.minimum(low, start.position), np.maximum(high, start.position)
            floor_m = min(floor_m, start.position[2] - fingertip_drop_m(start))
        position = np.minimum(np.maximum(pose.position, low), high)
        position[2] = max(position[2], floor_m + fingertip_drop_m(pose))
        finger_m = min(max(pose.finger_m, FINGER_SQUEEZE_M), FINGER_OPEN_M)
        return Pose(position, pose.rotation, finger_m)

    def solve(self, pose: Pose) -> np.ndarray:
        """The joints for `pose`. Raises LimitError if it breaks any limit that a pose can break."""
        position = pose.position
        if ((position + SLACK_M < self.box_low_m) | (position - SLACK_M > self.box_high_m)).any():
            raise LimitError("the tool would leave the workspace box")
        return self._solve(pose, math.cos(self.tilt_rad), -SLACK_M)

    def _solve(self, pose: Pose, least_uprightness: float, least_clearance_m: float) -> np.ndarray:
        if _uprightness(pose) < least_uprightness:
            raise LimitError(f"the tool would tilt over {math.degrees(self.tilt_rad):.0f} degrees")
        joints = kinematics.inverse(pose)
        if joints is None:
            raise LimitError("the target is out of reach")
        if self.clearance_m(joints, pose) < least_clearance_m:
            raise LimitError("the fingertips, wrist or elbow would go below the floor")
        return joints

    def clearance_m(self, joints: np.ndarray, pose: Pose) -> float:
        """How far the lowest of fingertips, wrist and elbow is above its limit."""
        fingertips_m = float(pose.position[2]) - fingertip_drop_m(pose)
        links_m = min(kinematics.elbow_and_wrist_heights(joints)) - LINK_CLEARANCE_M
        return min(fingertips_m, links_m) - self.floor_m

    def check_step(self, start: Pose, end: Pose) -> None:
        if (distance_m := start.distance_m(end)) > self.step_m:
            raise LimitError(f"a step of {distance_m:.3f} m is over the limit of {self.step_m} m")
        if (angle_rad := start.angle_rad(end)) > self.step_rad:
            raise LimitError(f"a turn of {angle_rad:.2f} rad is over the limit of {self.step_rad}")

    def advance(
        self, joints: np.ndarray, pose: Pose, goal: Pose, dt_s: float
    ) -> tuple[np.ndarray, Pose]:
        """As far from `pose` toward `goal` as the speed limits allow in `dt_s`, on a straight line.

        From outside a limit it may move back in or along, but never further out.

        Raises LimitError if even a small part of that needs a joint to leap, as it does at a
        singular pose or between two branches of the inverse kinematics.
        """
        uprightness = min(math.cos(self.tilt_rad), _uprightness(pose) - _ROUNDING)
        clearance_m = min(-SLACK_M, self.clearance_m(joints, pose) - _ROUNDING)
        needed_s = self._moving_s(pose, goal)
        share = 1.0 if needed_s <= dt_s else dt_s / needed_s
        least_share = share / 16
        while share >= least_share:
            # Clipping can lengthen the step, as when turning the tool at the floor lifts it.
            reached = self.clip(pose.toward(goal, share), pose)
            solution = self._solve(reached, uprightness, clearance_m)
            needed_s = max(self._turning_s(joints, solution), self._moving_s(pose, reached))
            if needed_s <= dt_s + _ROUNDING:
                return solution, reached
            share *= max(0.5, 0.98 * dt_s / needed_s)
        raise LimitError("a joint would turn too fast")

    def time_s(self, start: Pose, end: Pose) -> float:
        """How long that move takes at the speed limits of the tool and the joints."""
        before, after = kinematics.inverse(start), kinematics.inverse(end)
        if before is None or after is None or np.abs(after - before).max() > math.pi:
            return self._moving_s(start, end)  # No time would do, which `advance` finds and names.
        return max(self._moving_s(start, end), self._turning_s(before, after))

    def _moving_s(self, start: Pose, end: Pose) -> float:
        return max(start.distance_m(end) / self.speed_m_s, start.angle_rad(end) / self.speed_rad_s)

    def _turning_s(self, before: np.ndarray, after: np.ndarray) -> float:
        return float(np.abs(after - before).max()) / self.joint_speed_rad_s


def _uprightness(pose: Pose) -> float:
    """The cosine of the tool's tilt from straight down."""
    return float(-pose.rotation[2, 0])


def fingertip_drop_m(pose: Pose) -> float:
    """How far below the tool point the lower fingertip is, with the fingers open."""
    approach_z, sideways_z, _ = pose.rotation[2].tolist()
    return -kinematics.TOOL_TO_FINGERTIP_M * approach_z + FINGER_OPEN_M * abs(sideways_z)
