"""A made-up arm with seven joints, numerical inverse kinematics and a revolute gripper."""

import numpy as np

from iwr_core.robot.arms.description import Gripper
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import FINGER_OPEN_M, Pose
from iwr_core.robot.rotations import from_euler, to_quaternion

# Each joint's axis (0 is x), and the way from it to the next, with all joints at zero.
CHAIN = [
    (2, [0, 0, 0.2]),
    (1, [0.15, 0, 0]),
    (0, [0.2, 0, 0]),
    (1, [0.1, 0, 0]),
    (0, [0.2, 0, 0]),
    (1, [0.05, 0, 0]),
    (0, [0.1, 0, 0]),
]


def _walk(joints):
    """Each joint's axis, the position of each joint and of the end effector, and its rotation."""
    axes, points, rotation = [], [np.zeros(3)], np.eye(3)
    for (axis, offset), angle in zip(CHAIN, joints, strict=True):
        rotation = rotation @ from_euler(*angle * np.eye(3)[axis])
        axes.append(rotation[:, axis])
        points.append(points[-1] + rotation @ offset)
    return np.array(axes), np.array(points), rotation


def forward(joints, finger_m=FINGER_OPEN_M):
    _, points, rotation = _walk(joints)
    return Pose(points[-1], rotation, finger_m)


def inverse(pose, near):
    """Newton's method. Of the endless solutions it finds one close to `near`."""
    for _ in range(30):
        axes, points, rotation = _walk(near)
        turn = 2 * np.array(to_quaternion(pose.rotation @ rotation.T)[:3])
        error = np.concatenate([pose.position - points[-1], turn])
        if np.abs(error).max() < 1e-12:
            return near
        jacobian = np.hstack([np.cross(axes, points[-1] - points[:-1]), axes]).T
        step = np.linalg.lstsq(jacobian, error, rcond=1e-6)[0]
        near = near + step / max(1, np.abs(step).max() / 0.3)
    return None


MODEL = ArmModel(
    joint_names=tuple(f"axis_{number}" for number in range(1, 8)),
    lower_rad=np.array([-0.4, -2.0, -2.0, 0.2, -2.0, -0.5, -2.0]),  # The first can be reached.
    upper_rad=np.array([2.0, 0.5, 2.0, 2.8, 2.0, 2.2, 2.0]),
    home_rad=np.array([0, -0.9, 0, 1.6, 0, 0.9, 0]),
    sleep_rad=np.array([1.0, -1.7, 0, 2.6, 0, 0.2, 0.5]),
    sleep_tolerance_rad=np.full(7, 0.1),
    gripper=Gripper(joint="jaw", squeezed=1.2, opened=0.2, tip_m=0.03, half_width_m=0.05),
    forward=forward,
    inverse=inverse,
    link_heights_m=lambda joints: _walk(joints)[1][[3, 5], 2],
    rig_defaults={
        "driver": "ideal:seven",
        "start_state": [0.42, 0, 0.12, 0, 0, 0, 1],
        "limits": {
            "box_low_m": [0.3, -0.3, 0.0],
            "box_high_m": [0.52, 0.15, 0.22],
            "tilt_rad": 0.7,
            "joint_speed_rad_s": 1.5,
            "effort_ma": [2000] * 6 + [500],
        },
    },
)
