"""Why the keypoint learner holds the arm still."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.learners.keypoints.stages import WHAT, Kind

Cause = Literal["missing", "ambiguous", "view"]

_SENTENCES: dict[Cause, str] = {
    "missing": "{what} is not in view. Put it near where it was in the demos",
    "ambiguous": "two objects match {what}. Take one of them away",
    "view": "the camera's view does not match the demos'. Aim it by the overlay of the first demo",
}


@dataclass(frozen=True)
class Doubt:
    cause: Cause
    number: int = 0  # Of the stage whose keypoint is in doubt, counted from 0.
    kind: Kind = "finish"

    def __str__(self) -> str:
        return _SENTENCES[self.cause].format(what=f"{WHAT[self.kind]} (stage {self.number + 1})")
