"""Where things live under the one folder that holds a lab's data."""

import os
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

from iwr_core.common.errors import require
from iwr_core.common.files import visible
from iwr_core.common.recorded import CORRECTIONS, holds_demos, holds_simulated

_LONGEST = 80  # of a name


def _is_allowed(character: str) -> bool:
    """Many scripts spell their words with combining marks and joiners, which are no letters."""
    is_mark = unicodedata.category(character).startswith("M")
    return is_mark or bool(re.match(r"[\w .+\u200c\u200d-]", character))


def check_name(kind: str, name: str) -> str:
    """A name that is safe as one folder's name, in any script."""
    require(
        re.match(r"\w", name)
        and all(map(_is_allowed, name))
        and len(name) <= _LONGEST
        and name[-1] not in " .",
        f"{name!r} cannot name a {kind}. Use up to {_LONGEST} letters, digits, spaces and . _ + -",
    )
    return name


def start_of_name(text: str) -> str:
    """Any text, made safe to begin a folder's name with."""
    return "".join(c if _is_allowed(c) else "_" for c in re.sub(r"^\W+", "_", text))[:_LONGEST]


def listed(names: str) -> list[str]:
    """The names or paths in a list with commas. A path that exists is never split."""
    if names and os.path.exists(names):  # noqa: PTH110 (Path.exists raises on a long list.)
        return [names]
    return [name.strip() for name in names.split(",") if name.strip()]


@dataclass(frozen=True)
class Workspace:
    root: Path
    simulated: bool | None = None  # The arm that is being worked with, if there is one.

    @classmethod
    def at(cls, folder: Path | str | None = None) -> "Workspace":
        """The given folder, or else $IWR_WORKSPACE, or else the current one."""
        return cls(Path(folder or os.environ.get("IWR_WORKSPACE") or ".").expanduser())

    def for_arm(self, simulated: bool | None) -> "Workspace":
        return replace(self, simulated=simulated)

    @property
    def of_the_demo(self) -> "Workspace":
        """Where `iwr demo` works, when it is run in this folder."""
        return Workspace(self.root / "demo")

    def _episodes(self, kind: str, task: str) -> Path:
        """The simulator and the real arm never share a folder, and nothing is ever moved.

        KIND/TASK stays with the arm whose episodes it holds, and while it is empty, with the one
        that graphs use by default. The other arm has KIND-sim/TASK or KIND-real/TASK.
        """
        plain = self.root / kind / check_name("task", task)
        by_default = not self.rig.is_file()
        if self.simulated is None:  # The real arm's, once it has any.
            folders = [self.for_arm(s)._episodes(kind, task) for s in (False, True, by_default)]
            return next(filter(holds_demos, folders), folders[-1])
        apart = self.root / f"{kind}-{'sim' if self.simulated else 'real'}" / task
        if visible(apart):
            return apart
        held = holds_simulated(plain)
        return plain if self.simulated == (by_default if held is None else held) else apart

    def demos(self, task: str) -> Path:
        return self._episodes("demos", task)

    def corrections(self, task: str) -> Path:
        return self.demos(task) / CORRECTIONS

    def rollouts(self, task: str) -> Path:
        return self._episodes("rollouts", task)

    def conditions(self, task: str) -> Path:
        return self.root / "conditions" / check_name("task", task)

    @property
    def rig(self) -> Path:
        return self.root / "rig.yaml"

    @property
    def priors(self) -> Path:
        return self.root / "priors"

    @property
    def indexes(self) -> Path:
        return self.root / "indexes"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def evaluations(self) -> Path:
        return self.root / "evaluations"

    @property
    def sources(self) -> Path:
        return self.root / "sources"

    @property
    def cache(self) -> Path:
        """Everything in here can be made again from the rest."""
        return self.root / "cache"
