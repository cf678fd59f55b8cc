"""Single rotations as 3 x 3 matrices.

The control loop calls these thousands of times a second, where SciPy's `Rotation` costs several
times as much for each call. The tests compare each function with SciPy.
"""

import math

import numpy as np


def from_euler(roll: float, pitch: float, yaw: float) -> np.ndarray:
    """Rz(yaw) Ry(pitch) Rx(roll), which is SciPy's fixed-axis "xyz"."""
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def to_euler(rotation: np.ndarray) -> np.ndarray:
    (r00, r01, _), (r10, r11, _), (r20, r21, r22) = rotation.tolist()
    cos_pitch = math.hypot(r00, r10)
    pitch = math.atan2(-r20, cos_pitch)
    if cos_pitch < 1e-9:  # Gimbal lock: roll and yaw turn about one axis, so give it all to yaw.
        return np.array([0.0, pitch, math.atan2(-r01, r11)])
    return np.array([math.atan2(r21, r22), pitch, math.atan2(r10, r00)])


def from_quaternion(x: float, y: float, z: float, w: float) -> np.ndarray:
    """All NaN unless the quaternion has about unit length, so a bad one gives no valid pose."""
    squared = x * x + y * y + z * z + w * w
    if not 0.98 < squared < 1.02:
        return np.full((3, 3), np.nan)
    s = 2 / squared
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def to_quaternion(rotation: np.ndarray) -> tuple[float, float, float, float]:
    """x, y, z, w, with w >= 0."""
    (r00, r01, r02), (r10, r11, r12), (r20, r21, r22) = rotation.tolist()
    # Row i is the quaternion times 4 q_i. The row with the largest q_i is the most exact.
    rows = (
        (1 + r00 - r11 - r22, r01 + r10, r02 + r20, r21 - r12),
        (r01 + r10, 1 - r00 + r11 - r22, r12 + r21, r02 - r20),
        (r02 + r20, r12 + r21, 1 - r00 - r11 + r22, r10 - r01),
        (r21 - r12, r02 - r20, r10 - r01, 1 + r00 + r11 + r22),
    )
    x, y, z, w = rows[max(range(4), key=lambda i: rows[i][i])]
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length


def angle_between(a: np.ndarray, b: np.ndarray) -> float:
    # |a - b| = sqrt(8) sin(angle / 2), which unlike the trace stays exact for small angles.
    difference = (a - b).ravel()
    return 2 * math.asin(min(1.0, math.sqrt(difference @ difference / 8)))


def interpolate(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    """The rotation `share` of the way along the shortest turn from `start` to `end`."""
    x, y, z, w = to_quaternion(end @ start.T)
    sine = math.hypot(x, y, z)
    if sine < 1e-12:
        return end
    half = share * math.atan2(sine, w)
    scale = math.sin(half) / sine
    return from_quaternion(x * scale, y * scale, z * scale, math.cos(half)) @ start


def wrap(angles: np.ndarray) -> np.ndarray:
    """Wraps angles into [-pi, pi]. Angles already in that range come back bit for bit."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))
