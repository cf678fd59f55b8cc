"""An option is a dataclass field made by `option()`.

That one declaration gives the flag, the launch argument, the ROS parameter and the name in
docs/reference.md. A graph's trainer node passes it on to the command that it runs.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from iwr_core.common.config import check_range

COUNT = (1, 10**9)


@dataclass(frozen=True)
class Option:
    name: str
    type: Any
    default: Any
    about: str
    metavar: str | None = None
    within: tuple[float, float] | None = None
    exclusive: str = ""  # Flags with the same label here cannot be given together.
    flag_only: bool = False  # It is neither a launch argument nor a ROS parameter.


def option(default: Any, about: str, metavar: str | None = None, **details: Any) -> Any:
    """Declares a number, a bool, a str or a Literal. `details` are other fields of `Option`."""
    metadata = {"about": about, "metavar": metavar, **details}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options, which commands and graphs take as a whole."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if declared.within and getattr(self, name) is not None:
                check_range(self, *declared.within, name)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        fields = [field for field in dataclasses.fields(cls) if field.metadata]
        return {f.name: Option(f.name, f.type, f.default, **f.metadata) for f in fields}

    @classmethod
    def launch_names(cls) -> list[str]:
        return [name for name, declared in cls.declared().items() if not declared.flag_only]

    @classmethod
    def parameters(cls, names: Iterable[str]) -> list[tuple[str, Any, str]]:
        """The name, default and description of each named option. ROS has "" in place of None."""
        named = map(cls.declared().__getitem__, names)
        return [(o.name, "" if o.default is None else o.default, o.about) for o in named]


@dataclass(frozen=True, kw_only=True)
class GeneralOptions(Options):
    workspace: str | None = option(
        None, "the folder of demos, priors and runs (default: $IWR_WORKSPACE, or here)", "FOLDER"
    )
    network: bool = option(False, "communicate with ROS nodes on other machines too")
    namespace: str | None = option(None, "the rig's ROS namespace, which goes before /iwr", "NAME")
