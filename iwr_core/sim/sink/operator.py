"""A scripted operator. It sees where things are, and moves a hand that holds a VR controller."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from iwr_core.robot.chunk import Chunk
from iwr_core.robot.clutch import Clutch
from iwr_core.robot.limits import Limits
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.sim.props import PLACES, random_for

Phase = Literal["reach", "close", "carry", "release", "leave", "done"]

PATIENCE_S = 25.0  # for each thing that it moves
_GAIN_PER_S = 3.5
_WANDER_S = 0.6  # How long the hand's error lasts.
_WANDER = np.array([0.005, 0.005, 0.003, 0.025, 0.025, 0.03])  # m and rad, far from the goal
_TO_RIM = np.array([0, -PLACES["bowl"].radius_m, 0])  # A bowl is gripped by the right of its rim.
_CLEAR = np.array([0, -0.004, 0.009])  # The inner finger must miss what lies in it.
_CAREFUL_M = 0.025  # It carries this much higher around a bowl that a knock would move.
_DEEPER = np.array([0, 0, 0.008])  # It is set down, where an item is let fall.


class ScriptedOperator:
    """Picks the item up and puts it in its place, like a person: never the same way twice.

    Each attempt has its own speed, height, tilt and aim. The hand wanders, less so near its goal,
    and a missed grasp is tried again. Where the scene has a `then_to`, it goes on to carry the
    place there.
    """

    def __init__(self, key: str, frame_s: float, limits: Limits) -> None:
        self.phase: Phase = "reach"
        self._rng = rng = random_for(f"operator/{key}")
        self._frame_s = frame_s
        self._clutch = Clutch(frame_s, limits)
        self._speed_m_s = rng.uniform(0.08, 0.12)
        self._carry_m = rng.uniform(0.115, 0.135)
        self._tilt_rad = rng.normal(0, 0.04, 2)
        self._aim_m = rng.normal(0, 0.006, 2)
        self._wander = np.zeros(6)
        self._intent: np.ndarray | None = None  # where the hand means to be, as a state
        self._sag = np.zeros(3)
        self._started_s = self._phase_s = 0.0
        self._careful = self._on_the_dish = False

    @property
    def gripping(self) -> bool:
        return self._clutch.engaged

    def step(self, seen: Observation, landmarks: Mapping[str, Pose]) -> Chunk | None:
        """Call it once a frame. Returns what the clutch sends."""
        if self._intent is None:  # The hand is tracked for a frame before it grips.
            self._intent, self._careful = seen.target.state, "then_to" in landmarks
            self._sag = seen.measured.position - seen.target.position
            self._started_s = self._phase_s = seen.time_s
            return self._clutch.update(seen.target, False, seen)
        if seen.time_s - self._started_s > PATIENCE_S:
            self.phase = "done"
        if self._clutch.engaged and self.phase != "done":
            self._move(self._intent, seen, *self._errand(landmarks))
            if self.phase == "done" and self._careful and not self._on_the_dish:
                self.phase, self._on_the_dish, self._started_s = "reach", True, seen.time_s
        hand = self._clutch.hand_for(Pose.from_state(self._intent + np.append(self._wander, 0)))
        return self._clutch.update(hand, self.phase != "done", seen)

    def _errand(self, landmarks: Mapping[str, Pose]) -> tuple[Pose, np.ndarray]:
        """What to grip, and where to take it."""
        if not self._on_the_dish:
            return landmarks["item"], landmarks["place"].position
        rim = landmarks["place"].position + _TO_RIM + _CLEAR
        return Pose(rim, np.eye(3)), landmarks["then_to"].position + _TO_RIM - _DEEPER

    def _move(self, intent: np.ndarray, seen: Observation, item: Pose, place: np.ndarray) -> None:
        goal, yaw_rad = self._goal(seen, item, place, intent)
        dt_s, error = self._frame_s, goal - self._sag - intent[:3]
        distance_m = float(np.linalg.norm(error))
        intent[:3] += error * dt_s * min(_GAIN_PER_S, self._speed_m_s / max(distance_m, 1e-9))
        intent[3:6] += dt_s * np.clip(3 * ([*self._tilt_rad, yaw_rad] - intent[3:6]), -0.5, 0.5)
        closed = self.phase in ("close", "carry")
        intent[6] = np.clip(intent[6] + dt_s * (-10 if closed else 10), 0, 1)
        if distance_m < 0.01:  # Nearly still, so what is left between arm and target is sag.
            self._sag[2] += dt_s * (
                seen.measured.position[2] - seen.target.position[2] - self._sag[2]
            )
        care = min(1.0, 0.25 + distance_m / 0.05)
        keep = math.exp(-dt_s / _WANDER_S)
        kick = self._rng.normal(size=6) * _WANDER * care * math.sqrt(1 - keep**2)
        self._wander = keep * self._wander + kick

    def _goal(
        self, seen: Observation, item: Pose, place: np.ndarray, intent: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Where the tool should go now, and its yaw. Moves on to the next phase when it is time."""
        tool, spent_s = seen.measured.position, seen.time_s - self._phase_s
        meant, yaw_rad = intent[:3] + self._sag, float(intent[5])
        grasp = item.position + np.array([0, 0, 0.006])
        drop = place + np.array([*self._aim_m, 0.028])
        goal, following = meant, self.phase

        def over(point: np.ndarray, height_m: float, tolerance_m: float) -> np.ndarray:
            """Above `point`, and lower as the tool lines up with it: a funnel."""
            off_m = max(0.0, math.dist(tool[:2], point[:2]) - tolerance_m)
            return np.array([*point[:2], min(max(height_m, point[2]), point[2] + 2.2 * off_m)])

        if self.phase == "reach":
            goal = over(grasp, grasp[2] + 0.055, 0.005)
            axis = item.rotation[:, 0]
            yaw_rad = (math.atan2(axis[1], axis[0]) + math.pi / 2) % math.pi - math.pi / 2
            if math.dist(tool, grasp) < 0.007 and seen.measured.opening > 0.9:
                following = "close"
        elif self.phase == "close":
            following = "carry" if spent_s > 0.45 else "close"
        elif self.phase == "carry":
            higher_m = _CAREFUL_M * self._careful
            goal = over(drop, self._carry_m + higher_m, 0.008 if self._careful else 0.015)
            if math.dist(tool[:2], drop[:2]) > 0.04:  # Up first, then across.
                lifted = np.clip((meant[2] - higher_m - 0.065) / 0.04, 0, 1)
                goal[:2] = meant[:2] + lifted * (goal[:2] - meant[:2])
            if math.dist(tool, item.position) > 0.035:
                following = "reach"
            elif math.dist(tool, drop) < 0.014:
                following = "release"
        elif self.phase == "release":
            following = "leave" if spent_s > 0.45 else "release"
        else:
            goal = np.array([*meant[:2], self._carry_m])
            following = "done" if spent_s > 0.7 else "leave"
        if following != self.phase:
            self.phase, self._phase_s = following, seen.time_s
        return goal, yaw_rad
