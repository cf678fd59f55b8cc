"""A run: a folder with one selection, the policy trained on it, and a record of how."""

import dataclasses
import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.arms import simulators_names
from iwr_core.pipeline.preset import Preset
from iwr_core.policy.checkpoint import ABOUT_FILE, Checkpoint
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL

RUN = Format("iwr-run", 1)
RUN_FILE = "run.json"
SELECTION_FILE = "selection.parquet"
SHEET_FILE = "retrieved.jpg"
REPORT_FILE = "retrieval.html"
INIT_FOLDER = "init"  # A copy of the checkpoint to start from, until training ends.

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StoreName:
    label: str
    fingerprint: str


@dataclass(frozen=True, kw_only=True)
class Demo:
    name: str
    digest: str


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that decides what a run's selection and policy come out as."""

    task: str
    seed: int
    preset: Preset
    demo_store: StoreName
    demos: tuple[Demo, ...]
    prior: StoreName | None
    init: str | None = None  # The hash of the weights that it starts from.
    vectors: tuple[str, str] | None = None  # Hashes of the user's own: the demos', the prior's.

    @property
    def retrieves(self) -> bool:
        return self.preset.retrieval.rule != NO_RETRIEVAL

    @property
    def embeds(self) -> bool:
        return self.preset.retrieval.rule not in (NO_RETRIEVAL, *BASELINES)

    @property
    def method(self) -> str:
        rule = self.preset.retrieval.rule
        if self.embeds:
            return f"{self.preset.embedding.name}-{rule}"
        return rule if self.retrieves else "bc"

    def differences(self, other: "Recipe") -> list[str]:
        """In words. The same data may lie under another name, or among more demos."""
        other = dataclasses.replace(other, demo_store=self.demo_store)
        return _differences(dataclasses.asdict(self), dataclasses.asdict(other))

    def selects_as(self, other: "Recipe") -> bool:
        """Whether the two differ only in how the policy is trained."""
        preset = dataclasses.replace(other.preset, name=self.preset.name, policy=self.preset.policy)
        return not self.differences(dataclasses.replace(other, preset=preset, init=self.init))


def _differences(before: Any, after: Any, key: str = "") -> list[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        return [d for k in before for d in _differences(before[k], after[k], f"{key}{k}.")]
    if before == after or key.endswith(".label."):
        return []
    was = json.dumps(before)
    return [f"{key[:-1]} was {was}" if len(was) <= 16 else f"other {key[:-1]}"]


@dataclass(frozen=True)
class Run:
    path: Path
    recipe: Recipe
    created: str  # ISO 8601, UTC

    @classmethod
    def read(cls, path: Path) -> "Run":
        require((path / RUN_FILE).is_file(), f"{path} is not a run. `iwr runs` lists them.")
        content = RUN.read(path / RUN_FILE)
        try:
            return cls(path, build(Recipe, content.get("recipe")), str(content.get("created")))
        except IwrError as error:
            raise IwrError(f"{path / RUN_FILE} is damaged: {error}") from None

    def write(self) -> None:
        content = {"created": self.created, "recipe": dataclasses.asdict(self.recipe)}
        RUN.write(self.path / RUN_FILE, content)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def finished(self) -> bool:
        return (self.path / ABOUT_FILE).is_file()


def checkpoints_of(run: Run) -> list[tuple[int, Path]]:
    """The step and the folder of each, in their order."""
    config = run.recipe.preset.policy
    earlier = [(step, run.path / "checkpoints" / str(step)) for step in config.earlier_steps]
    return [*earlier, (config.training.steps, run.path)]


def list_runs(folder: Path) -> list[Run]:
    """The run that `folder` is, or those in it, oldest first."""
    runs = []
    for path in [folder, *visible(folder)]:
        if (path / RUN_FILE).is_file():
            try:
                runs.append(Run.read(path))
            except IwrError as error:
                logger.warning(error)
    return sorted(runs, key=lambda run: run.created)


def learned_in_simulator(run: Path, workspace: Workspace) -> bool:
    return Checkpoint.read(run).rig in simulators_names(workspace)


def named_run(name: str, workspace: Workspace) -> Path:
    """A run's folder, by its name or its path."""
    for path in (workspace.runs / name, Path(name).expanduser()):
        if any((path / file).is_file() for file in (RUN_FILE, ABOUT_FILE)):
            return path
    require(
        not ((demo := workspace.of_the_demo).runs / name / RUN_FILE).is_file(),
        f"{name} is a run of `iwr demo`. Name its workspace, {demo.root}, as well.",
    )
    raise unknown("run", name, [run.name for run in list_runs(workspace.runs)])


def find_run(name: str | None, task: str | None, workspace: Workspace) -> Path:
    """The run that is to drive the workspace's arm: the one named, or else the task's newest.

    The simulator prefers a policy from its own demos, and the real arm never gets such a one.
    """
    on_real_arm = workspace.simulated is False
    if name:
        path = named_run(name, workspace)
        require(
            not (on_real_arm and learned_in_simulator(path, workspace)),
            f"{path} learned from simulated demos, and must not drive the real arm. Record real "
            "demos and train on them, or add sim:=true.",
        )
        return path
    runs = [r.path for r in list_runs(workspace.runs) if r.finished and r.recipe.task == task]
    require(
        runs,
        f"{workspace.runs} holds no trained policy for {task!r}. Train one, or name a run.",
    )
    for path in reversed(runs):
        if workspace.simulated in (None, learned_in_simulator(path, workspace)):
            return path
    require(
        not on_real_arm,
        f"Every policy for {task!r} in {workspace.runs} learned from simulated demos, and must not "
        "drive the real arm. Record real demos and train on them, or add sim:=true.",
    )
    return runs[-1]
