"""The teleop clutch: while the grip is held, the target moves as the hand does."""

import math

import numpy as np

from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.limits import Limiter, LimitError
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.rotations import from_quaternion, to_quaternion
from iwr_core.robot.teleop.pace import RateLimit

MAX_GAP_S = 0.25
# A hand that moves faster is taken for a glitch in tracking. The arm's own limit is far lower.
MAX_HAND_SPEED_M_S = 1.5
MAX_HAND_SPEED_RAD_S = 12.5
# The time between two samples is clamped to this range. Robot time advances only once a tick, and
# a longer gap must not allow a longer jump.
_SAMPLE_S = 0.02, 0.04


class Clutch:
    """p = p0 + (h - h0) and R = H H0' R0, where 0 is the anchor.

    The anchor is set at the grip, to the arm's target and not its measured pose, or each grip would
    drop the arm by its sag. It is set again whenever the arm cannot follow, so that motion which a
    limit took away is never made up later, and the arm turns back as soon as the hand does.

    After a gap or a jump in tracking, nothing moves until the grip is pressed again. A closed
    gripper stays closed on a new grip until the trigger has been pulled as far again.
    """

    def __init__(self, lead_s: float, limiter: Limiter) -> None:
        self.let_go_because = ""  # Why the clutch disengaged while the grip was held, if it did.
        self._lead_s = lead_s  # The time that the target has to get to each point.
        self._limiter = limiter
        self._anchor: tuple[Pose, Pose] | None = None  # hand, target
        self._command = Pose(np.zeros(3), np.eye(3))  # the last one, while there is an anchor
        # Commands use at most 95% of the speed limits.
        self._time_to_move = RateLimit(per_s=0.95, burst=lead_s + _SAMPLE_S[0])
        self._last_hand: Pose | None = None
        self._last_s, self._holds = -math.inf, 0
        self._may_engage = False
        self._latched_finger: Pose | None = None

    @property
    def engaged(self) -> bool:
        return self._anchor is not None

    def update(self, hand: Pose | None, gripped: bool, arm: Observation) -> Chunk | None:
        """The chunk to send, if any. `hand` is in the base's axes, or None if it is not tracked."""
        if hand is not None and not hand.is_valid():
            hand = None
        last_hand, gap_s, was_held = self._last_hand, arm.time_s - self._last_s, self._holds
        self._last_hand, self._last_s, self._holds = hand, arm.time_s, arm.holds
        if not gripped:
            self._may_engage, self.let_go_because = True, ""
            return self._disengage("", arm)
        may_engage, self._may_engage = self._may_engage, False
        if hand is None:
            return self._disengage("the controller was not tracked, or its samples came late", arm)
        if self._anchor is None or last_hand is None:
            if not may_engage:
                return None
            self._anchor, self._command = (hand, arm.target), arm.target
            self._latched_finger = arm.target if arm.target.opening < 0.5 else None
        elif glitch := _glitch(last_hand, hand, gap_s):
            return self._disengage(glitch, arm)
        elif arm.holds != was_held:
            self._anchor, self._command = (last_hand, arm.target), arm.target
        return self._follow(hand, self._anchor, arm)

    def hand_for(self, target: Pose) -> Pose:
        """The hand pose that would command `target`. The scripted operator uses it."""
        if self._anchor is None:
            return target
        hand = _moved_like(target, *reversed(self._anchor))
        # Through a quaternion, or its rounding errors would double with each new anchor.
        return Pose(hand.position, from_quaternion(*to_quaternion(hand.rotation)), hand.finger_m)

    def _follow(self, hand: Pose, anchor: tuple[Pose, Pose], arm: Observation) -> Chunk | None:
        pose = _moved_like(hand, *anchor)
        if (latched := self._latched_finger) and hand.opening > latched.opening + 0.1:
            pose = Pose(pose.position, pose.rotation, latched.finger_m)
        else:
            self._latched_finger = None
        try:
            self._limiter.check_step(arm.target, pose)
        except LimitError:
            return self._disengage("the arm was too far from the hand's command", arm)
        needed_s = self._limiter.time_s(self._command, pose)
        granted_s = self._time_to_move.take(needed_s, arm.time_s)
        if granted_s < needed_s:
            pose = self._command.toward(pose, granted_s / needed_s)
        self._command = self._limiter.clip(pose, arm.target)
        if granted_s < needed_s or not np.array_equal(self._command.position, pose.position):
            self._anchor = hand, self._command
        # The arm gets the unclipped pose, so that it can report that a limit was met.
        return Chunk(arm.time_s, arm.frame_id, (Point(arm.time_s + self._lead_s, pose),))

    def _disengage(self, because: str, arm: Observation) -> Chunk | None:
        was_engaged, self._anchor = self.engaged, None
        self.let_go_because = self.let_go_because or because
        return Chunk(arm.time_s, arm.frame_id) if was_engaged else None


def _moved_like(pose: Pose, start: Pose, end: Pose) -> Pose:
    """`end`, moved as `pose` has moved from `start`."""
    position = end.position + pose.position - start.position
    return Pose(position, pose.rotation @ start.rotation.T @ end.rotation, pose.finger_m)


def _glitch(before: Pose, hand: Pose, gap_s: float) -> str | None:
    if not 0 <= gap_s <= MAX_GAP_S:
        return "the controller fell silent for a moment"
    dt_s = min(max(gap_s, _SAMPLE_S[0]), _SAMPLE_S[1])
    if (
        hand.distance_m(before) > MAX_HAND_SPEED_M_S * dt_s
        or hand.angle_rad(before) > MAX_HAND_SPEED_RAD_S * dt_s
    ):
        return "the controller's tracking jumped, or it moved too fast"
    return None
