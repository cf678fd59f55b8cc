"""The task file: what the arm is to do, and what counts as having done it."""

from dataclasses import dataclass
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import require
from iwr_core.common.workspace import check_name


@dataclass(frozen=True, kw_only=True)
class PropRegion:
    """Where a thing may start. Each value is drawn evenly between its two bounds."""

    kind: str
    x_m: tuple[float, float]
    y_m: tuple[float, float]
    yaw_rad: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        config.check_range(self, -1, 1, "x_m", "y_m")
        config.check_range(self, -3.2, 3.2, "yaw_rad")


@dataclass(frozen=True, kw_only=True)
class SimTask:
    """The task in the simulator: move `item` to `place`, among `props`."""

    item: str
    place: str
    props: tuple[PropRegion, ...]


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    instruction: str
    success: str = ""  # The written rule by which a trial is scored.
    step_limit: int = 100
    sim: SimTask | None = None

    def __post_init__(self) -> None:
        check_name("task", self.name)
        require(self.instruction, "instruction is empty. Say in a few words what the arm is to do.")
        config.check_range(self, 1, 10_000, "step_limit")


def load_task(name: str, workspace: Path | None = None) -> Task:
    path = config.find("task", name, workspace)
    return config.load(Task, "task", path, name=path.stem)
