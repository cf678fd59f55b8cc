"""What IWR needs to know about a kind of arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iwr_core.robot.arms.description import Description, Gripper
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import wrap


@dataclass(frozen=True, kw_only=True, eq=False)
class ArmModel:
    """Each array has one value for each joint, in the order of `joint_names`."""

    joint_names: tuple[str, ...]
    lower_rad: np.ndarray
    upper_rad: np.ndarray
    home_rad: np.ndarray  # Inverse kinematics start from here when there is no nearer guess.
    sleep_rad: np.ndarray  # Where the arm rests with no torque.
    sleep_tolerance_rad: np.ndarray
    continuous: np.ndarray | bool = False  # Which joints are the same after a whole turn.
    gripper: Gripper
    forward: Callable[..., Pose]  # (joints, finger_m=FINGER_OPEN_M)
    inverse: Callable[[Pose, np.ndarray], np.ndarray | None]  # (pose, a guess at the joints)
    link_heights_m: Callable[[np.ndarray], Sequence[float]]  # Of links that could hit the floor.
    # For motors that report a load and no current: the mA that the driver gives for each percent.
    ma_per_load_percent: dict[str, float] = field(default_factory=dict)
    rig_defaults: dict[str, Any] = field(default_factory=dict)  # Such as start_state and limits.
    description: Description | None = None  # What it was made from, if it has no closed form.

    def solve(self, pose: Pose, near: np.ndarray | None = None) -> np.ndarray | None:
        """The joints that reach `pose`, or None if there are none within the joint limits."""
        joints = self.inverse(pose, self.home_rad if near is None else near)
        return joints if joints is not None and self.within_limits(joints) else None

    def turned_toward(self, joints: np.ndarray, near: np.ndarray) -> np.ndarray:
        """The same pose, with each continuous joint in the turn that is nearest to `near`."""
        return np.where(self.continuous, near + wrap(joints - near), joints)

    def within_limits(self, joints: np.ndarray, slack_rad: float = 0.0) -> bool:
        return joints.shape == self.lower_rad.shape and bool(
            ((joints >= self.lower_rad - slack_rad) & (joints <= self.upper_rad + slack_rad)).all()
        )

    def is_asleep(self, joints: np.ndarray) -> bool:
        """Whether the arm is so near its sleep pose that its torque can be cut."""
        off_rad = self.turned_toward(joints, self.sleep_rad) - self.sleep_rad
        return bool((np.abs(off_rad) < self.sleep_tolerance_rad).all())
