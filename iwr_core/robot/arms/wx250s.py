"""The WidowX 250 6DOF (wx250s), with closed-form inverse kinematics."""

import math

import numpy as np

from iwr_core.robot.arms.description import Gripper
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import FINGER_OPEN_M, FINGER_SQUEEZE_M, Pose
from iwr_core.robot.rotations import from_euler

JOINT_NAMES: tuple[str, ...] = (
    "waist",
    "shoulder",
    "elbow",
    "forearm_roll",
    "wrist_angle",
    "wrist_rotate",
)
LOWER_RAD = np.radians([-180.0, -108.0, -123.0, -180.0, -100.0, -180.0])
UPPER_RAD = np.radians([180.0, 114.0, 92.0, 180.0, 123.0, 180.0])
EFFORT_MA = (1370, 1710, 1030, 1030, 1030, 1200)  # Bridge's limits. Good demos come within 2 mA.

SHOULDER_HEIGHT_M = 0.11065
UPPER_ARM_UP_M = 0.25
UPPER_ARM_FORWARD_M = 0.04975
FOREARM_M = 0.25
WRIST_TO_END_EFFECTOR_M = 0.158575

_UPPER_ARM_M = math.hypot(UPPER_ARM_UP_M, UPPER_ARM_FORWARD_M)
_UPPER_ARM_RAD = math.atan2(UPPER_ARM_FORWARD_M, UPPER_ARM_UP_M)


def elbow_and_wrist_heights(joints: np.ndarray) -> tuple[float, float]:
    elbow = SHOULDER_HEIGHT_M + _UPPER_ARM_M * math.cos(joints[1] + _UPPER_ARM_RAD)
    return elbow, elbow - FOREARM_M * math.sin(joints[1] + joints[2])


def forward(joints: np.ndarray, finger_m: float = FINGER_OPEN_M) -> Pose:
    q1, q2, q3, q4, q5, q6 = joints.tolist()
    reach = _UPPER_ARM_M * math.sin(q2 + _UPPER_ARM_RAD) + FOREARM_M * math.cos(q2 + q3)
    wrist = reach * math.cos(q1), reach * math.sin(q1), elbow_and_wrist_heights(joints)[1]
    rotation = from_euler(q4, q2 + q3, q1) @ from_euler(q6, q5, 0.0)
    return Pose(wrist + WRIST_TO_END_EFFECTOR_M * rotation[:, 0], rotation, finger_m)


def inverse(pose: Pose, near: np.ndarray | None = None) -> np.ndarray | None:
    """The joints that reach `pose`, or None if it is too near or too far. `near` is not needed.

    Of up to eight solutions this is always the one that Bridge's arms use: facing the wrist,
    elbow up, wrist angle positive. The wrist is spherical, so its centre fixes the first three.
    """
    x, y, z = (pose.position - WRIST_TO_END_EFFECTOR_M * pose.rotation[:, 0]).tolist()
    reach, height = math.hypot(x, y), z - SHOULDER_HEIGHT_M
    span = math.hypot(reach, height)
    a, b = _UPPER_ARM_M, FOREARM_M
    if not abs(a - b) + 1e-9 < span < a + b - 1e-9:  # NaN fails too
        return None
    at_shoulder = math.acos((a * a + span * span - b * b) / (2 * a * span))
    at_elbow = math.acos((a * a + b * b - span * span) / (2 * a * b))
    q1 = math.atan2(y, x)
    q2 = math.atan2(reach, height) - at_shoulder - _UPPER_ARM_RAD
    q3 = math.pi / 2 + _UPPER_ARM_RAD - at_elbow
    wrist = from_euler(0.0, q2 + q3, q1).T @ pose.rotation  # Rx(q4) Ry(q5) Rx(q6)
    (w00, w01, w02), (w10, w11, _), (w20, w21, _) = wrist.tolist()
    sine = math.hypot(w01, w02)
    if sine < 1e-9:  # A straight wrist: both rolls turn about one axis.
        q4, q6 = 0.0, math.atan2(w21, w11)
    else:
        q4, q6 = math.atan2(w10, -w20), math.atan2(w01, w02)
    return np.array([q1, q2, q3, q4, math.atan2(sine, w00), q6])


MODEL = ArmModel(
    joint_names=JOINT_NAMES,
    lower_rad=LOWER_RAD,
    upper_rad=UPPER_RAD,
    home_rad=np.zeros(6),
    sleep_rad=np.array([0.0, -1.80, 1.55, 0.0, 0.8, 0.0]),
    # The arm lies in its cradle as long as the shoulder and the elbow are folded.
    sleep_tolerance_rad=np.array([np.inf, 0.15, 0.15, np.inf, np.inf, np.inf]),
    gripper=Gripper(
        joint="left_finger",
        squeezed=FINGER_SQUEEZE_M,
        opened=FINGER_OPEN_M,
        tip_m=0.014,
        half_width_m=FINGER_OPEN_M,
    ),
    forward=forward,
    inverse=inverse,
    link_heights_m=elbow_and_wrist_heights,
    ma_per_load_percent={"wrist_rotate": 26.9},  # This motor is an XL430.
)
