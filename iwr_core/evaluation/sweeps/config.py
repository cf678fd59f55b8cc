"""The sweep file: a grid of tasks, methods and seeds."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from iwr_core.common import config
from iwr_core.common.errors import require, unknown
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.evaluation.statistics import MAX_CONDITIONS
from iwr_core.pipeline.request import Request

MAX_CELLS = 10_000


@dataclass(frozen=True, kw_only=True)
class SweptTask:
    name: str
    num_demos: int | None = None
    demos: str | None = None  # Any source or store. By default, the workspace's demos of the task.

    def __post_init__(self) -> None:
        check_name("task", self.name)
        if self.num_demos is not None:
            config.check_range(self, 1, 100_000, "num_demos")


@dataclass(frozen=True, kw_only=True)
class Method:
    """Besides `name` and `tasks`, each key is the flag of `iwr teach` by that name."""

    name: str
    tasks: tuple[str, ...] = ()  # By default, all.
    preset: str | None = None
    embedding: str | None = None
    rule: str | None = None
    bandwidth: float | None = None
    fraction: float | None = None
    count: int | None = None
    threshold: float | None = None
    resample: bool = False

    def __post_init__(self) -> None:
        check_name("method", self.name)


@dataclass(frozen=True, kw_only=True)
class Scripted:
    """The simulator's operator makes the prior and the demos."""

    prior_episodes: int
    seed: int = 0

    def __post_init__(self) -> None:
        config.check_range(self, 1, 1e6, "prior_episodes")
        config.check_range(self, 0, 2**31, "seed")


@dataclass(frozen=True)
class Cell:
    task: SweptTask
    method: Method
    seed: int

    @property
    def name(self) -> str:
        return f"{self.task.name}-{self.method.name}-{self.seed}"


@dataclass(frozen=True, kw_only=True)
class Sweep:
    name: str  # of its folder
    suite: str | None = None  # in its rows. By default, its name.
    preset: str
    simulator: Literal["sink", "square", "libero"] = "sink"
    prior: str | None = None
    scripted: Scripted | None = None
    tasks: tuple[SweptTask, ...]
    methods: tuple[Method, ...]
    seeds: tuple[int, ...] = (0, 1, 2)
    trials: int = 50
    checkpoints: int = 1  # Scored for each run, at even steps. The last is the result.
    reference: str = "iwr"  # The method that each other one is compared with.

    def __post_init__(self) -> None:
        check_name("sweep", self.name)
        check_name("suite", self.suite or self.name)
        tasks, methods = ([item.name for item in items] for items in (self.tasks, self.methods))
        for key, names in {"tasks": tasks, "methods": methods, "seeds": self.seeds}.items():
            require(0 < len(names) == len(set(names)), f"{key} must list one or more, each once.")
        for name in {name for method in self.methods for name in method.tasks} - set(tasks):
            raise unknown("task of a method", name, tasks)
        if len(methods) > 1 and self.reference not in methods:
            raise unknown("reference", self.reference, methods)
        require(not (self.prior and self.scripted), "prior and scripted are both set. Keep one.")
        require(
            len(tasks) * len(methods) * len(self.seeds) <= MAX_CELLS,
            f"The grid has over {MAX_CELLS:,} cells. Split it.",
        )
        config.check_range(self, 0, 2**31, "seeds")
        config.check_range(self, 1, MAX_CONDITIONS, "trials")
        config.check_range(self, 1, 100, "checkpoints")

    def cells(self) -> list[Cell]:
        """The methods that meet every task come first, a whole seed at a time."""
        cells = [
            Cell(task, method, seed)
            for seed in self.seeds
            for task in self.tasks
            for method in self.methods
            if task.name in method.tasks or not method.tasks
        ]
        return sorted(cells, key=lambda cell: bool(cell.method.tasks))

    def folder(self, workspace: Workspace) -> Path:
        return workspace.root / "sweeps" / self.name

    def request(self, cell: Cell, base: Request) -> Request:
        """`base` has the workspace, and what the command's flags say."""
        choices = {k: v for k, v in vars(cell.method).items() if k not in ("name", "tasks")}
        choices["preset"] = cell.method.preset or self.preset
        demos = [base.workspace.root / Path(d).expanduser() for d in [cell.task.demos] if d]
        return dataclasses.replace(
            base,
            **choices,
            task=cell.task.name,
            demos=tuple(demos),
            num_demos=cell.task.num_demos,
            prior=(Path(self.prior).expanduser(),) if self.prior else (),
            seed=cell.seed,
            checkpoints=self.checkpoints,
            out=self.folder(base.workspace) / "runs" / cell.name,
        )


def load_sweep(name: str, workspace: Workspace) -> Sweep:
    path = config.find("sweep", name, workspace.root)
    return config.load(Sweep, "sweep", path, name=path.stem)
