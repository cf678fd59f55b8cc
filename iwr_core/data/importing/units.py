"""Finds data in other units, such as radians against degrees, by the size of its numbers."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from iwr_core.data.action_space import UNKNOWN, WIDOWX
from iwr_core.data.episode import Episode

Item = TypeVar("Item")

_OTHER_UNIT = 20  # Degrees are 57 times radians, and centimetres 100 times metres.
_DEGREES, _MILLIMETRES = float(np.degrees(1)), 1000.0
_SAMPLED_EPISODES = 100


class OtherUnits(NamedTuple):
    finding: str  # Such as "57 times smaller in every column of the state".
    scale: str  # The value of --scale that would convert ours, by the likeliest factor.


def sample_of(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: max(1, len(items) // _SAMPLED_EPISODES)]


def other_units(ours: Sequence[Episode], theirs: Sequence[Episode]) -> OtherUnits | None:
    """The two have the same columns, in the same order."""
    space = ours[0].action_space
    if space == WIDOWX or (space.kind != UNKNOWN and ours[0].rig == theirs[0].rig):
        return None  # The action space or the simulator fixes the units.
    names = [f"state:{name}" for name in space.state_names]
    is_state = np.arange(len(names) + len(space.action_names)) < len(names)
    names += [f"action:{name}" for name in space.action_names]
    own, others = (
        np.quantile(abs(np.vstack([np.hstack([e.states, e.actions]) for e in some])), 0.95, axis=0)
        for some in (ours, theirs)
    )
    used = (own > 1e-6) & (others > 1e-6)
    for word, larger, smaller, power in (("smaller", others, own, 1), ("larger", own, others, -1)):
        off = used & (larger > _OTHER_UNIT * smaller)
        states, actions = (used & is_state).sum(), (used & ~is_state).sum()
        # A column may be much narrower in one task than in a prior, but hardly three at once. All
        # three turns of an action may be, so there every column but the gripper's must.
        for side, within, needed in (
            ("state", is_state, min(max(3, states / 3), states)),
            ("action", ~is_state, max(2, actions - 1)),
        ):
            if not (found := off & within).any() or found.sum() < needed:
                continue
            ratio = np.median(larger[found] / smaller[found])
            factor = f"{(_DEGREES if ratio < 300 else _MILLIMETRES) ** power:.6g}"
            listed = ", ".join(name.partition(":")[2] for name in np.array(names)[found])
            columns = "every column" if found.sum() == (used & within).sum() else listed
            entries = ",".join(f"{name}={factor}" for name in np.array(names)[off])
            finding = f"about {ratio:.0f} times {word} in {columns} of the {side}"
            return OtherUnits(finding, factor if (off == used).all() else entries)
    return None
