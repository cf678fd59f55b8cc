"""The arm's state and the camera frames at one time, for the policy, teleop and the recorder."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from iwr_core.robot.pose import Pose

MAIN = "main"  # The fixed camera's name, in every rig and every episode.


@dataclass(frozen=True)
class Observation:
    time_s: float  # robot time
    frame_id: str
    measured: Pose
    target: Pose
    frames: Mapping[str, bytes] = field(default_factory=dict)  # each camera's own JPEG
    holds: int = 0  # How often the arm has dropped its remaining points so far.
