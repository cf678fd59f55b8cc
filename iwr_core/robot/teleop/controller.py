"""Turns a VR controller's samples into chunks, through the clutch, and into button presses."""

import math
from dataclasses import dataclass, field

import numpy as np

from iwr_core.robot.chunk import Chunk
from iwr_core.robot.limits import Limiter
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose, finger_of
from iwr_core.robot.rotations import from_euler
from iwr_core.robot.teleop.clutch import Clutch

BUTTONS = ("grip", "primary", "secondary", "stick", "stick_forward")  # primary: A or X
LEAD_S = 0.06

# VR has x right, y up and z backward. For someone who faces the robot's +x, that is (-z, -x, y).
_TO_ROBOT = np.array([[0.0, 0.0, -1.0], [-1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Sample:
    """One controller reading, in VR's axes. Its position is None while it is not tracked."""

    position: np.ndarray | None = None
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    trigger: float = 0.0
    pressed: frozenset[str] = frozenset()
    from_keys: bool = False  # Keys move along the robot's own axes, wherever forward is.


class Controller:
    def __init__(self, limiter: Limiter, forward_rad: float = 0.0) -> None:
        self.clutch = Clutch(LEAD_S, limiter)
        self._forward_rad = forward_rad  # The robot's +x lies this far left of VR's -z.
        self._pressed: frozenset[str] = frozenset()

    def update(
        self, sample: Sample, arm: Observation, may_move: bool, may_turn: bool = True
    ) -> tuple[Chunk | None, frozenset[str]]:
        """The chunk to send, and the buttons that have just gone down."""
        presses, self._pressed = sample.pressed - self._pressed, sample.pressed
        gripped = "grip" in sample.pressed
        if "stick_forward" in presses and may_turn and not gripped and sample.position is not None:
            x, y, _ = _TO_ROBOT @ -sample.rotation[:, 2]  # where the controller points
            if math.hypot(x, y) > 0.3:
                self._forward_rad = math.atan2(y, x)
        hand = None
        if sample.position is not None and may_move and "stick" not in sample.pressed:
            turn = from_euler(0, 0, 0 if sample.from_keys else -self._forward_rad) @ _TO_ROBOT
            opening = 1 - min(max(sample.trigger, 0), 1)
            hand = Pose(turn @ sample.position, turn @ sample.rotation, finger_of(opening))
        return self.clutch.update(hand, gripped, arm), presses
