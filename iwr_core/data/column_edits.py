"""Renames, scales and reorders the named columns of states and actions.

An entry of --rename or --scale is `NAME=VALUE`. NAME is a column of the state, the action or both,
or `state:NAME` or `action:NAME` for one side alone. A bare factor scales every column.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from iwr_core.common.errors import IwrError, require, require_known
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.source import words_of

EVERY_COLUMN = ""


def new_names(entries: Sequence[str]) -> dict[str, str]:
    pairs = [entry.partition("=")[::2] for entry in entries]
    require(all(map(all, pairs)), "--rename takes OLD=NEW, with commas between several.")
    return dict(pairs)


def factors(entries: Sequence[str]) -> dict[str, float]:
    found = {}
    for name, _, text in (entry.rpartition("=") for entry in entries):
        try:
            found[name] = float(text)
        except ValueError:
            found[name] = math.nan
        if not (math.isfinite(found[name]) and found[name]):
            raise IwrError(f"--scale takes FACTOR or NAME=FACTOR, and {text!r} is no factor.")
    return found


def _sides(space: ActionSpace) -> dict[str, tuple[str, ...]]:
    return {"state": space.state_names, "action": space.action_names}


def selectors(space: ActionSpace) -> set[str]:
    """Every NAME that an entry may have."""
    named = ((name, f"{side}:{name}") for side, names in _sides(space).items() for name in names)
    return {EVERY_COLUMN}.union(*named)


def require_columns(wanted: Sequence[str], known: set[str]) -> None:
    plain = [name for name in known if name and not name.startswith(("state:", "action:"))]
    for name in wanted:
        if name not in known:
            require_known("column", name, plain)


def scales(space: ActionSpace, entries: Sequence[str], side: str) -> np.ndarray:
    """The factor of each column of the state or of the action."""
    given = factors(entries)
    every = given.get(EVERY_COLUMN, 1.0)
    return np.array([given.get(f"{side}:{n}", given.get(n, every)) for n in _sides(space)[side]])


def edited(episode: Episode, rename: Sequence[str], scale: Sequence[str]) -> Episode:
    """Both kinds of entry name a column as the episode does."""
    space, new = episode.action_space, new_names(rename)
    of_state, of_action = (scales(space, scale, side) for side in _sides(space))
    state_names, action_names = (
        tuple(new.get(f"{side}:{name}", new.get(name, name)) for name in names)
        for side, names in _sides(space).items()
    )
    gripper = tuple(float(value * of_action[-1]) for value in space.gripper)
    return dataclasses.replace(
        episode,
        states=episode.states * of_state,
        actions=episode.actions * of_action,
        commands=episode.commands * of_action,
        action_space=ActionSpace(space.kind, state_names, action_names, gripper),
    )


def renaming(ours: ActionSpace, theirs: ActionSpace) -> str:
    """The value of --rename that gives our columns their names. Unlike names pair up in order."""
    pairs = {}
    for side, names in _sides(ours).items():
        others = _sides(theirs)[side]
        unlike = zip(_lacking(names, others), _lacking(others, names), strict=False)
        pairs[side] = [f"{old}={new}" for old, new in unlike]
    if pairs["state"] == pairs["action"]:
        return ",".join(pairs["state"])
    return ",".join(f"{side}:{pair}" for side in pairs for pair in pairs[side])


def _lacking(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """The names that `others` lacks. Case and punctuation do not count."""
    spelt = {words_of(name): name for name in names}
    lacking = Counter(map(words_of, names)) - Counter(map(words_of, others))
    return [spelt[words] for words in lacking.elements()]


def _order(names: Sequence[str]) -> np.ndarray:
    return np.lexsort((names, [*map(words_of, names)]))


def is_reordering(ours: ActionSpace, theirs: ActionSpace) -> bool:
    """Whether the two have the same columns, in different orders or spellings."""
    alike = not ours.differences(dataclasses.replace(theirs, gripper=ours.gripper))
    return alike and _sides(ours) != _sides(theirs) and not renaming(ours, theirs)


def in_order_of(episode: Episode, space: ActionSpace) -> Episode:
    """The episode with its columns in the order of `space`, if that has the same ones."""
    own = episode.action_space
    if not is_reordering(own, space):
        return episode
    of_state, of_action = (
        _order(names)[np.argsort(_order(wanted))]
        for names, wanted in zip(_sides(own).values(), _sides(space).values(), strict=True)
    )
    return dataclasses.replace(
        episode,
        states=episode.states[:, of_state],
        actions=episode.actions[:, of_action],
        commands=episode.commands[:, of_action],
        action_space=dataclasses.replace(space, gripper=own.gripper),
    )
