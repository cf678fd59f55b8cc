"""A scripted operator's hand, which moves a simulated VR controller through the clutch."""

import math

import numpy as np

from iwr_core.robot.chunk import Chunk
from iwr_core.robot.limits import Limiter
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.teleop.clutch import Clutch

_GAIN_PER_S = 3.5
_DRIFT_S = 0.6  # The correlation time of the hand's random drift.
_DRIFT = np.array([0.005, 0.005, 0.003, 0.025, 0.025, 0.03])  # Its size in m and rad, at most.


class Hand:
    """It drifts, less so near its goal, and it allows for the sag that it sees in the arm."""

    def __init__(self, rng: np.random.Generator, frame_s: float, limiter: Limiter) -> None:
        self.tilt_rad = rng.normal(0, 0.04, 2)
        self.clutch, self._rng, self._frame_s = Clutch(frame_s, limiter), rng, frame_s
        self._intent = np.zeros(7)  # The intended pose as a state, before the drift.
        self._drift, self._sag = np.zeros(6), np.zeros(3)

    @property
    def meant(self) -> np.ndarray:
        """Where the end effector will come to rest if the hand stays as it is."""
        return self._intent[:3] + self._sag

    @property
    def yaw_rad(self) -> float:
        return float(self._intent[5])

    def begin(self, seen: Observation) -> Chunk | None:
        """The hand is tracked for a frame before it grips."""
        self._intent, self._sag = seen.target.state, seen.measured.position - seen.target.position
        return self.clutch.update(seen.target, False, seen)

    def move(self, goal: np.ndarray, yaw_rad: float, closed: bool, speed_m_s: float) -> float:
        """Moves for a frame, and returns how far the hand was from the goal."""
        intent, dt_s = self._intent, self._frame_s
        error = goal - self._sag - intent[:3]
        distance_m = float(np.linalg.norm(error))
        intent[:3] += error * dt_s * min(_GAIN_PER_S, speed_m_s / max(distance_m, 1e-9))
        intent[3:6] += dt_s * np.clip(3 * ([*self.tilt_rad, yaw_rad] - intent[3:6]), -0.5, 0.5)
        intent[6] = np.clip(intent[6] + dt_s * (-10 if closed else 10), 0, 1)
        care, keep = min(1.0, 0.25 + distance_m / 0.05), math.exp(-dt_s / _DRIFT_S)
        kick = self._rng.normal(size=6) * _DRIFT * care * math.sqrt(1 - keep**2)
        self._drift = keep * self._drift + kick
        return distance_m

    def note_sag(self, seen: Observation, axes: slice) -> None:
        """At rest and touching nothing, the gap between the arm and its target is its sag."""
        gap = seen.measured.position - seen.target.position
        self._sag[axes] += self._frame_s * (gap - self._sag)[axes]

    def send(self, seen: Observation, gripped: bool) -> Chunk | None:
        pose = Pose.from_state(self._intent + np.append(self._drift, 0))
        return self.clutch.update(self.clutch.hand_for(pose), gripped, seen)
