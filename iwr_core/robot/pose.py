"""The end effector's pose, and its conversion to and from Bridge's seven-number state."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iwr_core.robot import rotations

# The end effector approaches along +x. Bridge measures angles from this pointing-down rotation.
DOWN = np.array([[0.0, 0.0, 1.0], [0.0, 1.0, 0.0], [-1.0, 0.0, 0.0]])

# The scale of `finger_m` on every arm. It is the WidowX's, and an arm's `Gripper` converts it.
FINGER_SQUEEZE_M = 0.010  # Past the finger's travel, so that it goes on pressing what it holds.
FINGER_OPEN_M = 0.035


def finger_of(opening: float) -> float:
    """The left finger's position for Bridge's opening, in which 0 is closed and 1 is open."""
    return FINGER_SQUEEZE_M + opening * (FINGER_OPEN_M - FINGER_SQUEEZE_M)


def opening_of(finger_m: float) -> float:
    return (finger_m - FINGER_SQUEEZE_M) / (FINGER_OPEN_M - FINGER_SQUEEZE_M)


@dataclass(frozen=True, eq=False)
class Pose:
    """The end effector's frame in the base frame (x forward, y left, z up), and the left finger."""

    position: np.ndarray  # (3,), metres
    rotation: np.ndarray  # (3, 3)
    finger_m: float = FINGER_OPEN_M

    @classmethod
    def from_state(cls, state: ArrayLike) -> "Pose":
        x, y, z, roll, pitch, yaw, opening = np.asarray(state, dtype=float).tolist()
        rotation = rotations.from_euler(roll, pitch, yaw) @ DOWN
        return cls(np.array([x, y, z]), rotation, finger_of(opening))

    @property
    def opening(self) -> float:
        return opening_of(self.finger_m)

    @property
    def state(self) -> np.ndarray:
        """x, y, z, roll, pitch, yaw, opening."""
        return np.array([*self.position, *rotations.to_euler(self.rotation @ DOWN.T), self.opening])

    def is_valid(self) -> bool:
        """Whether every number is finite and the matrix is a rotation."""
        numbers = np.concatenate([self.position, self.rotation.ravel(), [self.finger_m]])
        return bool(
            (np.abs(numbers) < 1e3).all()
            and np.abs(self.rotation @ self.rotation.T - np.eye(3)).max() < 1e-6
            and np.linalg.det(self.rotation) > 0
        )

    def distance_m(self, other: "Pose") -> float:
        return math.dist(self.position.tolist(), other.position.tolist())

    def angle_rad(self, other: "Pose") -> float:
        return rotations.angle_between(self.rotation, other.rotation)

    def toward(self, goal: "Pose", share: float) -> "Pose":
        """The pose `share` of the way to `goal`. The gripper's setpoint is not interpolated."""
        if share >= 1:
            return goal
        position = self.position + share * (goal.position - self.position)
        rotation = rotations.interpolate(self.rotation, goal.rotation, share)
        return Pose(position, rotation, goal.finger_m)
