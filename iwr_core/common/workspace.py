"""Where things live under the one folder that holds a lab's data."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import require

_CHARACTERS, _LONGEST = r"\w .+-", 80  # of a name


def check_name(kind: str, name: str) -> str:
    """A name that is safe as one folder's name, in any script."""
    require(
        re.fullmatch(rf"\w[{_CHARACTERS}]*", name)
        and len(name) <= _LONGEST
        and name[-1] not in " .",
        f"{name!r} cannot name a {kind}. Use up to {_LONGEST} letters, digits, spaces and . _ + -",
    )
    return name


def start_of_name(text: str) -> str:
    """Any text, made safe to begin a folder's name with."""
    return re.sub(rf"^\W+|[^{_CHARACTERS}]", "_", text)[:_LONGEST]


def listed(names: str) -> list[str]:
    """The names or paths in a list with commas. A path that exists is never split."""
    if names and os.path.exists(names):  # noqa: PTH110 (Path.exists raises on a long list.)
        return [names]
    return [name.strip() for name in names.split(",") if name.strip()]


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, folder: Path | str | None = None) -> "Workspace":
        """The given folder, or else $IWR_WORKSPACE, or else the current one."""
        return cls(Path(folder or os.environ.get("IWR_WORKSPACE") or ".").expanduser())

    def demos(self, task: str) -> Path:
        return self.root / "demos" / check_name("task", task)

    def corrections(self, task: str) -> Path:
        return self.demos(task) / "corrections"

    def rollouts(self, task: str) -> Path:
        return self.root / "rollouts" / check_name("task", task)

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
    def cache(self) -> Path:
        """Everything in here can be made again from the rest."""
        return self.root / "cache"
