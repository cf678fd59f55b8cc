"""The options that describe a data set whose own files do not, and the error that asks for them."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import IwrError, require


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """Each field holds the flag of `iwr import` that has the same name."""

    state: tuple[str, ...] = ()  # The columns are concatenated in this order.
    action: tuple[str, ...] = ()
    cameras: tuple[str, ...] = ()  # The first becomes the main one.
    action_space: str | None = None  # widowx, robosuite or other
    gripper: tuple[float, ...] = ()  # the last action when open, and when closed
    keep_idle: bool = False

    def __post_init__(self) -> None:
        require(
            not self.gripper or (len(set(self.gripper)) == 2 and math.isfinite(sum(self.gripper))),
            "--gripper takes two different numbers: the last action when open, and when closed.",
        )

    def flags(self) -> list[str]:
        """The options that describe columns and cameras, as command-line arguments."""
        words = []
        for name in ("state", "action", "cameras"):
            words += [f"--{name}", ",".join(getattr(self, name))] if getattr(self, name) else []
        words += ["--action-space", self.action_space] if self.action_space else []
        return words + (["--gripper", *(f"{v:g}" for v in self.gripper)] if self.gripper else [])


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
