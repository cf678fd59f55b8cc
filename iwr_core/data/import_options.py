"""The options that describe a data set whose own files do not, and the error that asks for them."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import IwrError, flag_of, require

COLUMN_OPTIONS = ("state", "action", "cameras", "action_space", "gripper")
POSE_OPTIONS = ("rotation", "tool_frame")
_OTHERS = ("keep_idle", "needs_rate")


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """Each field holds the flag of `iwr import` that has the same name."""

    state: tuple[str, ...] = ()  # The columns are concatenated in this order.
    action: tuple[str, ...] = ()
    cameras: tuple[str, ...] = ()  # The first becomes the main one.
    action_space: str | None = None  # widowx, robosuite or other
    gripper: tuple[float, ...] = ()  # the last action when open, and when closed
    rotation: str | None = None  # euler, axis-angle, xyzw or wxyz
    tool_frame: str | None = None  # bridge, x-forward or z-forward
    rename: tuple[str, ...] = ()  # `column_edits` describes the entries of these two.
    scale: tuple[str, ...] = ()
    trust_units: bool = False
    rate: float | None = None  # in steps a second
    jpeg_colours: str | None = None  # swapped or true
    fixed_gripper: str | None = None  # open or closed
    max_latency: float | None = None  # in seconds
    keep_idle: bool = False
    needs_rate: bool = True  # This is no flag. Without it, a rate that nothing states is NaN.

    def __post_init__(self) -> None:
        require(
            not self.gripper or (len(set(self.gripper)) == 2 and math.isfinite(sum(self.gripper))),
            "--gripper takes two different numbers: the last action when open, and when closed.",
        )
        require(
            self.max_latency is None or 0 < self.max_latency <= 60,
            "--max-latency takes a number of seconds, over 0 and up to 60.",
        )
        require(
            self.rate is None or 0 < self.rate <= 10_000,
            "--rate takes the steps in a second, over 0 and up to 10,000.",
        )
        require(
            self.action_space == "widowx" or not (self.rotation or self.tool_frame),
            "--rotation and --tool-frame describe a WidowX's poses. Add: --action-space widowx",
        )

    def given(self) -> list[str]:
        """The names of the options that describe the data and are set."""
        return [name for name, value in vars(self).items() if value and name not in _OTHERS]

    def flags(self) -> list[str]:
        """The options that describe the data, as command-line arguments."""
        return [word for name in self.given() for word in (flag_of(name), *self._words(name))]

    def _words(self, name: str) -> list[str]:
        value = getattr(self, name)
        if name == "gripper":
            return [f"{number:g}" for number in value]
        if isinstance(value, tuple):
            return [",".join(value)]
        return [] if value is True else [f"{value:g}" if isinstance(value, float) else str(value)]


class AmbiguousData(IwrError):
    """The data can be read in several ways. `guess` holds options that choose one of them."""

    def __init__(self, problem: str, guess: ImportOptions) -> None:
        super().__init__(problem, guess)
        self.problem, self.guess = problem, guess

    def __str__(self) -> str:
        return f"{self.problem} `iwr import` takes, for example, {shlex.join(self.guess.flags())}"

    def with_command(self, sources: Sequence[Path | str], *more_flags: Path | str) -> str:
        words = ["iwr", "import", *sources, *self.guess.flags(), *more_flags]
        return f"{self.problem}\nFor example: {shlex.join(map(str, words))}"
