"""Choosing columns and cameras in formats that leave their names to whoever records."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from iwr_core.common.errors import require, unknown
from iwr_core.data.episode import MAX_WIDTH
from iwr_core.data.hints import Hints, Question
from iwr_core.robot.observation import MAIN

NO_CAMERAS = ("none",)

_ON_THE_HAND = re.compile(r"wrist|hand|gripper", re.IGNORECASE)
_USUALLY_MAIN = (MAIN, "image_0", "image", "agentview", "front", "top", "cam_high")


def checked(names: Sequence[str], widths: Mapping[str, int], what: str) -> tuple[str, ...]:
    for name in names:
        if name not in widths:
            raise unknown(f"{what} column", name, widths)
    width = sum(widths[name] for name in names)
    require(
        1 <= width <= MAX_WIDTH,
        f"The {what} would have {width:,} numbers, outside 1 to {MAX_WIDTH:,}. Name other columns "
        f"with --{what}.",
    )
    return tuple(names)


def numbered(column: str, width: int) -> list[str]:
    return [column] if width == 1 else [f"{column}.{index}" for index in range(width)]


def short(key: str) -> str:
    """A camera's name without what its format puts around it."""
    return re.sub(r"^(observation\.(images\.)?|video\.)|_(image|rgb)$", "", key)


def cameras_of(keys: Sequence[str], hints: Hints, label: str) -> dict[str, str]:
    """Our name for each camera, with its key. The main one is first."""
    if hints.cameras == NO_CAMERAS or not (keys or hints.cameras):
        return {}
    if hints.cameras:
        known = {short(key): key for key in keys}
        for name in hints.cameras:
            if name not in known and name not in keys:
                raise unknown("camera", name, known)
        main, *others = dict.fromkeys(known.get(name, name) for name in hints.cameras)
    else:
        main = _main(keys, hints, label)
        others = [key for key in keys if key != main]
    names = {MAIN: main}
    for key in others:
        usual = (
            "wrist" if _ON_THE_HAND.search(key) else re.sub(r"^image_(?=\d$)", "camera", short(key))
        )
        names[next((name for name in (usual, short(key)) if name not in names), key)] = key
    return names


def _main(keys: Sequence[str], hints: Hints, label: str) -> str:
    fixed = [key for key in keys if not _ON_THE_HAND.search(key)] or list(keys)
    usual = [key for name in _USUALLY_MAIN for key in fixed if short(key) == name]
    if usual or len(fixed) == 1:
        return (usual or fixed)[0]
    raise Question(
        f"{label} has the cameras {', '.join(map(short, keys))}, and nothing says which is the "
        "main one. Name it first in --cameras.",
        dataclasses.replace(hints, cameras=(short(fixed[0]),)),
    )
