"""The action space says what states and actions stand for, so that unlike data is never mixed."""

from dataclasses import dataclass
from typing import Any

from iwr_core.common.errors import require
from iwr_core.data.labels import ACTION_NAMES, LABEL_KIND

ROBOSUITE = "robosuite-commands"
ROBOSUITE_GRIPPER = (-1.0, 1.0)  # open, closed
UNKNOWN = "unknown"


@dataclass(frozen=True)
class ActionSpace:
    kind: str  # Only a policy that learnt LABEL_KIND may drive our arm.
    state_names: tuple[str, ...]
    action_names: tuple[str, ...]
    gripper: tuple[float, ...] = ()  # The gripper action for (open, closed), if it is known.

    @classmethod
    def from_json(cls, row: dict[str, Any]) -> "ActionSpace":
        states, actions = (tuple(map(str, row[key])) for key in ("state_names", "action_names"))
        return cls(str(row["kind"]), states, actions, tuple(map(float, row["gripper"])))

    def differences(self, other: "ActionSpace") -> list[str]:
        """Lists why the two cannot be trained on together, each as 'ours against theirs'.

        The names of columns are left to `column_edits`, which can reorder and rename them.
        """
        found = []
        if self.kind != other.kind:
            found.append(f"the action space {self.kind!r} against {other.kind!r}")
        for what, ours, theirs in (
            ("state", self.state_names, other.state_names),
            ("action", self.action_names, other.action_names),
        ):
            if len(ours) != len(theirs):
                found.append(f"{len(ours)} numbers in each {what} against {len(theirs)}")
        ours_last, theirs_last = self.action_names[-1], other.action_names[-1]
        if self.gripper and ours_last != theirs_last and ours_last in other.action_names:
            found.append(f"the gripper's action in the column {ours_last} against {theirs_last}")
        if self.gripper != other.gripper and not found:
            found.append(
                f"a gripper {self.gripper_convention} against one {other.gripper_convention}"
            )
        return found

    @property
    def gripper_convention(self) -> str:
        if not self.gripper:
            return "whose values are unknown"
        return f"that is {self.gripper[0]:g} open and {self.gripper[1]:g} closed"


WIDOWX = ActionSpace(LABEL_KIND, (*ACTION_NAMES[:-1], "opening"), ACTION_NAMES, (1.0, 0.0))


def require_drivable(kind: str, whose: str, fix: str) -> None:
    """Refuses actions that must not move the arm. Every policy and replay passes this check."""
    require(kind == LABEL_KIND, f"{whose} actions are {kind}, which must not drive a WidowX. {fix}")
