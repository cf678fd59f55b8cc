"""Chooses the state, action and camera columns in formats that do not fix their names."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from iwr_core.common.errors import IwrError, require, require_known, unknown
from iwr_core.data.action_space import UNKNOWN, ActionSpace
from iwr_core.data.episode import MAX_WIDTH
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.robot.observation import MAIN

NO_CAMERAS = ("none",)

_WRIST_CAMERA = re.compile(r"wrist|hand|gripper", re.IGNORECASE)
_DEPTH = re.compile(r"depth(?!ai|[_.]?cam)")
_COLOUR = re.compile(r"rgb|colou?r(?!i[sz]ed|[_.]?map)")
_USUALLY_MAIN = (MAIN, "image_0", "image", "agentview", "front", "top", "cam_high")


def checked(names: Sequence[str], widths: Mapping[str, int], what: str) -> tuple[str, ...]:
    for name in names:
        require_known(f"{what} column", name, widths)
    width = sum(widths[name] for name in names)
    require(
        1 <= width <= MAX_WIDTH,
        f"The {what} would have {width:,} numbers, outside 1 to {MAX_WIDTH:,}. Name other columns "
        f"with --{what}.",
    )
    return tuple(names)


def numbered(column: str, width: int) -> list[str]:
    return [column] if width == 1 else [f"{column}.{index}" for index in range(width)]


def space_of(state: Sequence[str], action: Sequence[str], widths: Mapping[str, int]) -> ActionSpace:
    """An unknown action space, with a name for each number in the chosen columns."""
    states, actions = (
        tuple(name for column in side for name in numbered(column, widths[column]))
        for side in (state, action)
    )
    return ActionSpace(UNKNOWN, states, actions)


def choice_from(
    widths: Mapping[str, int], request: str, options: ImportOptions, **guesses: Any
) -> IwrError:
    """The error that asks for some of these columns. It suggests the guesses, if none is empty."""
    listing = ", ".join(f"{name} ({width})" for name, width in widths.items())
    problem = f"{request} from: {listing or 'none'}."
    guess = dataclasses.replace(options, **guesses)
    return AmbiguousData(problem, guess) if all(guesses.values()) else IwrError(problem)


def short(key: str) -> str:
    """A camera's name without its format's prefix or suffix."""
    return re.sub(r"^(observation\.(images\.)?|video\.)|_(image|rgb)$", "", key)


def without_depth(keys: Sequence[str], asked: Sequence[str]) -> list[str]:
    """Leaves out the depth maps that are stored as pictures, which only their names betray.

    `front_depth` is one. `depth_camera`, `depthai` and `depth_front_rgb` are cameras.
    """

    def is_depth(key: str) -> bool:
        says_depth = _DEPTH.search(key) and not _COLOUR.search(key)
        return bool(says_depth) and key not in asked and short(key) not in asked

    return [key for key in keys if not is_depth(key)]


def cameras_of(keys: Sequence[str], options: ImportOptions, label: str) -> dict[str, str]:
    """Maps our name for each camera to its key in the data set. The main camera is first."""
    if options.cameras == NO_CAMERAS or not (keys or options.cameras):
        return {}
    if options.cameras:
        known = {short(key): key for key in keys}
        for name in options.cameras:
            if name not in known and name not in keys:
                raise unknown("camera", name, known)
        main, *others = dict.fromkeys(known.get(name, name) for name in options.cameras)
    else:
        main = _main(keys, options, label)
        others = [key for key in keys if key != main]
    names = {MAIN: main}
    for key in others:
        plain = re.sub(r"^image_(?=\d$)", "camera", short(key))
        usual = "wrist" if _WRIST_CAMERA.search(key) else plain
        names[next((name for name in (usual, short(key)) if name not in names), key)] = key
    return names


def _main(keys: Sequence[str], options: ImportOptions, label: str) -> str:
    fixed = [key for key in keys if not _WRIST_CAMERA.search(key)] or list(keys)
    usual = [key for name in _USUALLY_MAIN for key in fixed if short(key) == name]
    if usual or len(fixed) == 1:
        return (usual or fixed)[0]
    raise AmbiguousData(
        f"{label} has the cameras {', '.join(map(short, keys))}, and nothing says which is the "
        "main one. Name it first in --cameras.",
        dataclasses.replace(options, cameras=(short(fixed[0]),)),
    )
