"""What was learned of a task's stages, as its checkpoint records it."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.learners.keypoints.stages import Kind


@dataclass(frozen=True, kw_only=True)
class Search:
    """Where a detector looks: a level square at the height of its thing, and at which headings."""

    centre_m: tuple[float, float, float]
    reach_m: float  # Half of the square's side.
    headings_rad: tuple[float, ...]
    wide: bool  # A place may be large, whereas a thing to grasp fits between the fingers.


@dataclass(frozen=True, kw_only=True)
class Detection:
    """How a keypoint is found in a frame. Its template is stored with the policy's parameters."""

    search: Search
    usual_score: float  # The score of the right place, in a demo that was left out.
    least_score: float  # Below this, nothing is found.
    ahead_m: float = 0.0  # What is detected lies this far ahead of the keypoint, along a push.
    # A scale and a turn about the search's centre, as a complex number. It fixes the calibration.
    correction: tuple[float, float] = (1.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Stage:
    kind: Kind
    state: tuple[float, ...]  # The demos' median state at its keypoint.
    shift: tuple[float, ...]  # The median change of that state since the previous keypoint.
    position: Literal["detected", "fixed", "shifted"]  # How x and y are found.
    yaw: Literal["detected", "fixed", "shifted"]
    detection: Detection | None = None
    hold: float | None = None  # The least opening at which a demo's grasp settled.
    path_m: tuple[tuple[float, float], ...] = ()  # The x and y of a wipe, from where it begins.
    errors_m: tuple[float, ...] = ()  # For each demo, when it is left out. One demo has none.
    constant_errors_m: tuple[float, ...] = ()  # The same for the mean of the other demos.


@dataclass(frozen=True, kw_only=True)
class Keypoints:
    stages: tuple[Stage, ...]
    camera: tuple[float, ...]  # Its 3 x 4 projection matrix, row by row.
    camera_fit: float
    network: str  # DINOv2's configuration as JSON, so that loading needs no download.
