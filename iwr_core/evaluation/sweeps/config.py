"""The sweep file: a grid of tasks, methods and seeds."""

import dataclasses
import pkgutil
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common import config
from iwr_core.common.errors import require, unknown
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.evaluation.statistics.scores import MAX_CONDITIONS
from iwr_core.pipeline.runs.request import Request
from iwr_core.robot.task import MOST_BUMPED_RAD, MOST_MOVED_M
from iwr_core.sim.environment import SIMULATORS, WITH_POSES, Scripted

MAX_CELLS = 10_000


@dataclass(frozen=True, kw_only=True)
class SweptTask:
    name: str
    num_demos: int | None = None
    demos: str | None = None  # Any dataset. The default is the workspace's demos of the task.

    def __post_init__(self) -> None:
        check_name("task", self.name)
        if self.num_demos is not None:
            config.check_range(self, 1, 100_000, "num_demos")


@dataclass(frozen=True, kw_only=True)
class Method:
    """From `learner` on, each key is the flag of `iwr teach` by that name."""

    name: str
    tasks: tuple[str, ...] = ()  # The default is every task.
    seeds: tuple[int, ...] = ()  # The default is every seed.
    match: str | None = None  # It limits the prior to some episodes, as in `iwr import`.
    no_preset: bool = False  # `iwr teach` chooses the preset, as it does when none is named.
    step_s: float | None = None  # How long an action lasts, in place of the policy's own pace.
    release: str | None = None  # The commit whose clone teaches, with its own defaults.
    fallback_on: tuple[str, ...] = ()  # The tasks on which a release may fall back to images.
    learner: str | None = None  # It brings its own preset, unless the method names one.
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
        require(not (self.preset and self.no_preset), "Give preset or no_preset, not both.")
        if self.step_s is not None:
            config.check_range(self, 0.02, 20, "step_s")
        if self.release is not None:
            require(
                re.fullmatch("[0-9a-f]{7,40}", self.release),
                f"release is {self.release!r}. Give a commit's hash, as in 6dd99d7.",
            )
            given = [key for key, value in self.flags.items() if value]
            require(not given, f"A release teaches with its defaults. Remove {', '.join(given)}.")
        require(
            self.release or not self.fallback_on, "fallback_on is only for a release. Remove it."
        )

    @property
    def flags(self) -> dict[str, Any]:
        keys = list(vars(self))
        return {key: vars(self)[key] for key in keys[keys.index("learner") :]}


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
    name: str  # It names the folder under sweeps/.
    suite: str | None = None  # It labels the result rows. The default is the sweep's name.
    preset: str
    simulator: str = "sink"  # A name in SIMULATORS.
    prior: str | None = None
    scripted: Scripted | None = None
    tasks: tuple[SweptTask, ...]
    methods: tuple[Method, ...]
    seeds: tuple[int, ...] = (0, 1, 2)
    trials: int = 50
    checkpoints: int = 1  # How many of each run are scored, evenly spaced. The last is the result.
    reference: str = "iwr"  # The method that each other one is compared with.
    moved_m: float = 0.0  # In trials, the item is moved this far while the arm reaches for it.
    absent: bool = False  # In trials, a look-alike takes the item's place, and must be left alone.
    bumped_rad: float = 0.0  # In trials, the main camera is turned this far during the reach.
    measured_delay: bool = False  # The arm waits as long as each prediction really takes.

    def __post_init__(self) -> None:
        check_name("sweep", self.name)
        if self.simulator.lower() not in SIMULATORS:
            raise unknown("simulator", self.simulator, SIMULATORS)
        object.__setattr__(self, "simulator", self.simulator.lower())
        check_name("suite", self.suite or self.name)
        tasks, methods = ([item.name for item in items] for items in (self.tasks, self.methods))
        for key, names in {"tasks": tasks, "methods": methods, "seeds": self.seeds}.items():
            require(0 < len(names) == len(set(names)), f"{key} must list one or more, each once.")
        for name in {n for m in self.methods for n in m.tasks + m.fallback_on} - set(tasks):
            raise unknown("task of a method", name, tasks)
        for method in self.methods:
            require(
                not method.seeds or set(method.seeds) & set(self.seeds),
                f"The method {method.name} has none of the sweep's seeds. Give it one of them.",
            )
        if len(methods) > 1 and self.reference not in methods:
            raise unknown("reference", self.reference, methods)
        require(not (self.prior and self.scripted), "prior and scripted are both set. Keep one.")
        require(
            len(tasks) * len(methods) * len(self.seeds) <= MAX_CELLS,
            f"The grid has over {MAX_CELLS:,} cells. Split it.",
        )
        require(
            self.simulator in WITH_POSES or not (self.scripted and self.scripted.rooms),
            f"A prior of rooms has other actions than {self.simulator}. Remove rooms.",
        )
        require(
            self.simulator == "sink" or not (self.disturbances or self.measured_delay),
            "moved_m, absent, bumped_rad and measured_delay are only for the simulator sink. "
            "Remove them.",
        )
        config.check_range(self, 0, MOST_MOVED_M, "moved_m")
        config.check_range(self, 0, MOST_BUMPED_RAD, "bumped_rad")
        config.check_range(self, 0, 2**31, "seeds")
        config.check_range(self, 1, MAX_CONDITIONS, "trials")
        config.check_range(self, 1, 100, "checkpoints")

    @property
    def environment(self) -> Any:
        """The simulator's `Environment` class."""
        return pkgutil.resolve_name(SIMULATORS[self.simulator])

    @property
    def disturbances(self) -> dict[str, Any]:
        """The keys of each task's `sim` section that the sweep sets for its trials."""
        values = {key: vars(self)[key] for key in ("moved_m", "absent", "bumped_rad")}
        return {key: value for key, value in values.items() if value}

    def cells(self) -> list[Cell]:
        """Lists the cells seed by seed, with the methods that run on every task first."""
        cells = [
            Cell(task, method, seed)
            for seed in self.seeds
            for task in self.tasks
            for method in self.methods
            if task.name in (method.tasks or [task.name]) and seed in (method.seeds or [seed])
        ]
        return sorted(cells, key=lambda cell: bool(cell.method.tasks))

    def folder(self, workspace: Workspace) -> Path:
        return workspace.root / "sweeps" / self.name

    def preset_of(self, cell: Cell) -> str:
        """It also says which cameras a simulator records, even for a method with no preset."""
        return cell.method.preset or self.preset

    def request(self, cell: Cell, base: Request) -> Request:
        """Returns the cell's training request. `base` holds the workspace and the flags."""
        choices = cell.method.flags
        has_own = cell.method.no_preset or cell.method.learner or cell.method.release
        choices["preset"] = cell.method.preset if has_own else self.preset_of(cell)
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
