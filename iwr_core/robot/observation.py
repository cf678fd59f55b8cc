"""One moment, as the policy, the operator and the recorder see it."""

from dataclasses import dataclass

from iwr_core.robot.pose import Pose


@dataclass(frozen=True)
class Observation:
    time_s: float  # robot time
    frame_id: str
    measured: Pose
    target: Pose
    jpeg: bytes = b""  # the main camera's own frame
