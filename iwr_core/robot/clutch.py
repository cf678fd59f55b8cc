"""The teleop clutch: while the grip is held, the target moves as the hand does."""

import math

from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose

MAX_GAP_S = 0.25
MAX_JUMP_M = 0.15
MAX_JUMP_RAD = 1.0


class Clutch:
    """p = p0 + (h - h0) and R = H H0' R0, where 0 is the moment of the grip.

    The anchor is the arm's target and not its measured pose, or each grip would drop the arm by
    its sag. After a gap or a jump in tracking, nothing moves until the grip is pressed afresh.
    A closed gripper stays closed on a new grip until the trigger has been pulled as far again.
    """

    def __init__(self, lead_s: float) -> None:
        self._lead_s = lead_s  # The time that the target has to get to each point.
        self._anchor: tuple[Pose, Pose] | None = None  # hand, target
        self._last_hand: Pose | None = None
        self._last_s = -math.inf
        self._may_engage = False
        self._finger_latched = False

    @property
    def engaged(self) -> bool:
        return self._anchor is not None

    def update(self, hand: Pose | None, gripped: bool, arm: Observation) -> Chunk | None:
        """The chunk to send, if any. `hand` is in the base's axes, or None if it is not tracked."""
        if hand is not None and not hand.is_valid():
            hand = None
        smooth = self._follows_on(hand, arm.time_s)
        self._last_hand, self._last_s = hand, arm.time_s
        if hand is None or not gripped or not smooth:
            was_engaged, self._anchor, self._may_engage = self.engaged, None, not gripped
            return Chunk(arm.time_s, arm.frame_id) if was_engaged else None
        if self._anchor is None:
            if not self._may_engage:
                return None
            self._anchor, self._may_engage = (hand, arm.target), False
            self._finger_latched = arm.target.opening < 0.5
        hand_0, target_0 = self._anchor
        self._finger_latched &= hand.opening > target_0.opening + 0.1
        pose = Pose(
            target_0.position + hand.position - hand_0.position,
            hand.rotation @ hand_0.rotation.T @ target_0.rotation,
            target_0.finger_m if self._finger_latched else hand.finger_m,
        )
        return Chunk(arm.time_s, arm.frame_id, (Point(arm.time_s + self._lead_s, pose),))

    def _follows_on(self, hand: Pose | None, now_s: float) -> bool:
        return (
            hand is not None
            and self._last_hand is not None
            and 0 <= now_s - self._last_s <= MAX_GAP_S
            and hand.distance_m(self._last_hand) <= MAX_JUMP_M
            and hand.angle_rad(self._last_hand) <= MAX_JUMP_RAD
        )
