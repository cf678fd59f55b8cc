"""The layout of the workspace, the one folder that holds a lab's demos, priors and runs."""

import os
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

from iwr_core.common.errors import require
from iwr_core.common.files import visible
from iwr_core.common.recorded import CORRECTIONS, holds_demos, holds_simulated

CHECKPOINT_FILE = "policy.json"  # It is written last, so a run that has it is finished.
_LONGEST = 80  # The most characters in a name.


def _is_allowed(character: str) -> bool:
    """Whether a name may hold this character. Many alphabets need combining marks and joiners."""
    is_mark = unicodedata.category(character).startswith("M")
    return is_mark or bool(re.match(r"[\w .+\u200c\u200d-]", character))


def check_name(kind: str, name: str) -> str:
    """Returns `name` if it is safe as a folder's name, in any alphabet. Otherwise raises."""
    require(
        re.match(r"\w", name)
        and all(map(_is_allowed, name))
        and len(name) <= _LONGEST
        and name[-1] not in " .",
        f"{name!r} cannot name a {kind}. Use up to {_LONGEST} letters, digits, spaces and . _ + -",
    )
    return name


def start_of_name(text: str) -> str:
    """Turns any text into a safe prefix for a folder's name."""
    return "".join(c if _is_allowed(c) else "_" for c in re.sub(r"^\W+", "_", text))[:_LONGEST]


def listed(names: str) -> list[str]:
    """Splits a comma-separated list of names or paths. A path that exists is never split."""
    if names and os.path.exists(names):  # noqa: PTH110 (Path.exists raises on a long list.)
        return [names]
    return [name.strip() for name in names.split(",") if name.strip()]


@dataclass(frozen=True)
class Workspace:
    root: Path
    simulated: bool | None = None  # Whether the arm in use is simulated. None if there is no arm.

    @classmethod
    def at(cls, folder: Path | str | None = None) -> "Workspace":
        """The workspace in `folder`, or else in $IWR_WORKSPACE, or else in the current folder."""
        return cls(Path(folder or os.environ.get("IWR_WORKSPACE") or ".").expanduser())

    def for_arm(self, simulated: bool | None) -> "Workspace":
        return replace(self, simulated=simulated)

    @property
    def of_the_demo(self) -> "Workspace":
        """The separate workspace that `iwr demo` uses inside this one."""
        return Workspace(self.root / "demo")

    def _episodes(self, kind: str, task: str) -> Path:
        """The folder of a task's demos or rollouts. Simulated and real ones never share one.

        KIND/TASK belongs to the arm whose episodes it holds, or while it is empty, to the default
        arm. The other arm has KIND-sim/TASK or KIND-real/TASK. Nothing is ever moved.
        """
        plain = self.root / kind / check_name("task", task)
        by_default = not self.rig.is_file()
        if self.simulated is None:  # With no arm in use, real episodes are preferred.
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
        """The folder for files that can be made again from the rest of the workspace."""
        return self.root / "cache"
