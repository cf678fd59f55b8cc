"""The scripted operator at the toy sink. It reads the objects' true poses."""

import functools
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from iwr_core.robot.chunk import Chunk
from iwr_core.robot.limits import Limiter
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig
from iwr_core.sim.sink.hand import Hand
from iwr_core.sim.sink.props import PLACES, Scene, random_for
from iwr_core.sim.sink.rooms.hard_skills import SCRIPTS
from iwr_core.sim.sink.rooms.operator import Flaw, RoomOperator
from iwr_core.sim.sink.rooms.skills import script_for

Phase = Literal["reach", "close", "carry", "release", "leave", "done"]

TIMEOUT_S = 25.0  # The time after which it gives up on an object.
_TO_RIM = np.array([0, -PLACES["bowl"].radius_m, 0])  # A bowl is gripped by the right of its rim.
_CLEAR = np.array([0, -0.004, 0.009])  # The inner finger must miss the item in the bowl.
_CAREFUL_M = 0.025  # Extra carrying height when the bowl is loose, so as not to knock it.
_DEEPER = np.array([0, 0, 0.008])  # A bowl is set down, whereas an item is dropped.


class ScriptedOperator:
    """Picks the item up and puts it in its place, differently each time as a person would.

    Each attempt has its own speed, height, tilt and aim. The hand drifts, less so near its goal,
    and a missed grasp is retried. If the scene has a `then_to`, it then carries the bowl there.
    """

    def __init__(self, key: str, frame_s: float, limiter: Limiter) -> None:
        self.phase: Phase = "reach"
        rng = random_for(f"operator/{key}")
        self._speed_m_s = rng.uniform(0.08, 0.12)
        self._carry_m = rng.uniform(0.115, 0.135)
        self.hand = Hand(rng, frame_s, limiter)
        self._aim_m = rng.normal(0, 0.006, 2)
        self._started_s = self._phase_s = math.nan
        self._careful = self._moving_the_bowl = False

    @property
    def done(self) -> bool:
        return self.phase == "done"

    def step(self, seen: Observation, landmarks: Mapping[str, Pose]) -> Chunk | None:
        """Advances by one frame, and returns the chunk that the clutch sends, if any."""
        if math.isnan(self._started_s):
            self._started_s = self._phase_s = seen.time_s
            self._careful = "then_to" in landmarks
            return self.hand.begin(seen)
        if seen.time_s - self._started_s > TIMEOUT_S:
            self.phase = "done"
        if self.hand.clutch.engaged and not self.done:
            goal, yaw_rad = self._goal(seen, *self._grasp_and_goal(landmarks))
            closed = self.phase in ("close", "carry")
            if self.hand.move(goal, yaw_rad, closed, self._speed_m_s) < 0.01:
                self.hand.note_sag(seen, slice(2, 3))
            if self.done and self._careful and not self._moving_the_bowl:
                self.phase, self._moving_the_bowl, self._started_s = "reach", True, seen.time_s
        return self.hand.send(seen, not self.done)

    def _grasp_and_goal(self, landmarks: Mapping[str, Pose]) -> tuple[Pose, np.ndarray]:
        """Returns the pose to grasp, and the position to carry it to."""
        if not self._moving_the_bowl:
            return landmarks["item"], landmarks["place"].position
        rim = landmarks["place"].position + _TO_RIM + _CLEAR
        return Pose(rim, np.eye(3)), landmarks["then_to"].position + _TO_RIM - _DEEPER

    def _goal(self, seen: Observation, item: Pose, place: np.ndarray) -> tuple[np.ndarray, float]:
        """Returns the end effector's goal position and yaw, and advances the phase when due."""
        tip, spent_s = seen.measured.position, seen.time_s - self._phase_s
        meant, yaw_rad = self.hand.meant, self.hand.yaw_rad
        grasp = item.position + np.array([0, 0, 0.006])
        drop = place + np.array([*self._aim_m, 0.028])
        goal, following = meant, self.phase

        def over(point: np.ndarray, height_m: float, tolerance_m: float) -> np.ndarray:
            """Returns a goal above `point`, which sinks as the end effector lines up with it."""
            off_m = max(0.0, math.dist(tip[:2], point[:2]) - tolerance_m)
            return np.array([*point[:2], min(max(height_m, point[2]), point[2] + 2.2 * off_m)])

        if self.phase == "reach":
            goal = over(grasp, grasp[2] + 0.055, 0.005)
            axis = item.rotation[:, 0]
            yaw_rad = (math.atan2(axis[1], axis[0]) + math.pi / 2) % math.pi - math.pi / 2
            if math.dist(tip, grasp) < 0.007 and seen.measured.opening > 0.9:
                following = "close"
        elif self.phase == "close":
            following = "carry" if spent_s > 0.45 else "close"
        elif self.phase == "carry":
            higher_m = _CAREFUL_M * self._careful
            goal = over(drop, self._carry_m + higher_m, 0.008 if self._careful else 0.015)
            if math.dist(tip[:2], drop[:2]) > 0.04:  # Up first, then across.
                lifted = np.clip((meant[2] - higher_m - 0.065) / 0.04, 0, 1)
                goal[:2] = meant[:2] + lifted * (goal[:2] - meant[:2])
            if math.dist(tip, item.position) > 0.035:
                following = "reach"
            elif math.dist(tip, drop) < 0.014:
                following = "release"
        elif self.phase == "release":
            following = "leave" if spent_s > 0.45 else "release"
        else:
            goal = np.array([*meant[:2], self._carry_m])
            following = "done" if spent_s > 0.7 else "leave"
        if following != self.phase:
            self.phase, self._phase_s = following, seen.time_s
        return goal, yaw_rad


Operator = ScriptedOperator | RoomOperator


def operator_for(scene: Scene, key: str, rig: Rig, flaw: Flaw | None = None) -> Operator:
    if scene.room is None:
        return ScriptedOperator(key, rig.frame_s, rig.limiter)
    script = functools.partial(SCRIPTS.get(scene.skill, script_for), scene)
    return RoomOperator(f"{scene.room}/{key}", rig.frame_s, rig.limiter, script, flaw)
