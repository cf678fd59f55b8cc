"""What an episode's numbers stand for, so that unlike ones are never mixed."""

from dataclasses import dataclass
from typing import Any

from iwr_core.common.errors import require
from iwr_core.data.labels import ACTION_NAMES, LABEL_KIND

ROBOSUITE = "robosuite-commands"
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Meaning:
    kind: str  # Only a policy that learnt LABEL_KIND may drive our arm.
    state_names: tuple[str, ...]
    action_names: tuple[str, ...]
    gripper: tuple[float, ...] = ()  # The last action when open and when closed, if that is known.

    @classmethod
    def from_json(cls, row: dict[str, Any]) -> "Meaning":
        states, actions = (tuple(map(str, row[key])) for key in ("state_names", "action_names"))
        return cls(str(row["kind"]), states, actions, tuple(map(float, row["gripper"])))

    def differences(self, other: "Meaning") -> list[str]:
        """Why the two cannot be learnt from together, each as 'ours against theirs'."""
        found = []
        if self.kind != other.kind:
            found.append(f"actions of the kind {self.kind!r} against {other.kind!r}")
        for what, ours, theirs in (
            ("state", self.state_names, other.state_names),
            ("action", self.action_names, other.action_names),
        ):
            if len(ours) != len(theirs):
                found.append(f"{len(ours)} numbers in each {what} against {len(theirs)}")
            elif ours != theirs and sorted(ours) == sorted(theirs):
                found.append(f"the {what}'s columns in another order")
        if self.gripper != other.gripper and not found:
            found.append(f"a gripper {self.gripper_sense} against one {other.gripper_sense}")
        return found

    @property
    def gripper_sense(self) -> str:
        if not self.gripper:
            return "of unknown sense"
        return f"that is {self.gripper[0]:g} open and {self.gripper[1]:g} closed"


WIDOWX = Meaning(LABEL_KIND, (*ACTION_NAMES[:-1], "opening"), ACTION_NAMES, (1.0, 0.0))


def require_drivable(kind: str, whose: str, fix: str) -> None:
    """The one guard for all actions that are to move the arm, a policy's or a replay's."""
    require(kind == LABEL_KIND, f"{whose} actions are {kind}, which must not drive a WidowX. {fix}")
