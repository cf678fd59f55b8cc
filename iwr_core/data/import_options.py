"""What a user can say about a source that its own files do not, and how a reader asks for it."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import IwrError, require


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Each is the flag of `iwr import` by that name."""

    state: tuple[str, ...] = ()  # columns, joined in this order
    action: tuple[str, ...] = ()
    cameras: tuple[str, ...] = ()  # The first becomes the main one.
    meaning: str | None = None  # widowx, robosuite or other
    gripper: tuple[float, ...] = ()  # the last action when open, and when closed
    keep_idle: bool = False

    def __post_init__(self) -> None:
        require(
            not self.gripper or (len(set(self.gripper)) == 2 and math.isfinite(sum(self.gripper))),
            "--gripper takes two different numbers: the last action when open, and when closed.",
        )

    def flags(self) -> list[str]:
        """Those that describe columns, as they are typed."""
        words = []
        for name in ("state", "action", "cameras"):
            words += [f"--{name}", ",".join(getattr(self, name))] if getattr(self, name) else []
        words += ["--meaning", self.meaning] if self.meaning else []
        return words + (["--gripper", *(f"{v:g}" for v in self.gripper)] if self.gripper else [])


class Question(IwrError):
    """The data cannot tell. `guess` is an answer with which the reader would get further."""

    def __init__(self, doubt: str, guess: Hints) -> None:
        super().__init__(doubt, guess)
        self.doubt, self.guess = doubt, guess

    def __str__(self) -> str:
        return f"{self.doubt} `iwr import` takes, for example, {shlex.join(self.guess.flags())}"

    def with_command(self, sources: Sequence[Path | str], *options: Path | str) -> str:
        words = ["iwr", "import", *sources, *self.guess.flags(), *options]
        return f"{self.doubt}\nFor example: {shlex.join(map(str, words))}"
