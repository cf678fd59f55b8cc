"""A run is a folder with one selection, the policy trained on it, and the recipe of both."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.config import from_stored
from iwr_core.common.errors import IwrError, logger, require, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.recorded import scenes_in
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.learners.learner import Learner
from iwr_core.pipeline.runs.preset import Preset
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL
from iwr_core.robot.rig import simulated_rig_names

RUN = Format("iwr-run", 3)  # Each version has only added keys, and their defaults fill them in.
RUN_FILE = "run.json"
SELECTION_FILE = "selection.parquet"
SHEET_FILE = "retrieved.jpg"
REPORT_FILE = "retrieval.html"
RETRIEVAL_FILES = {"selection": SELECTION_FILE, "sheet": SHEET_FILE, "report": REPORT_FILE}
HELD_OUT_FILE = "held-out.json"
INIT_FOLDER = "init"  # A copy of the checkpoint to start from, until training ends.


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
    """The settings and data that determine a run's selection and policy."""

    task: str
    seed: int
    preset: Preset
    learner_version: int = 1
    demo_store: StoreName
    demos: tuple[Demo, ...]
    prior: StoreName | None
    init: str | None = None  # The hash of the parameters from which it is fine-tuned.
    vectors: tuple[str, str] | None = None  # Hashes of the user's vectors: demos, then prior.

    @property
    def retrieves(self) -> bool:
        return self.preset.retrieval.rule != NO_RETRIEVAL

    @property
    def embeds(self) -> bool:
        return self.preset.retrieval.rule not in (NO_RETRIEVAL, *BASELINES)

    @property
    def method(self) -> str:
        return method_of(self.preset.embedding.name, self.preset.retrieval.rule)

    @property
    def learner(self) -> Learner:
        return self.preset.policy.learner

    @property
    def has_base(self) -> bool:
        """Whether it fine-tunes the prior's base policy."""
        return bool(self.preset.policy.pretraining and self.retrieves and not self.init)

    def scenes_in(self, folder: Path) -> set[str]:
        """The names of the starts of those recordings in `folder` that are among its demos."""
        names = {Path(demo.name).name for demo in self.demos}
        return {scene for name, scene in scenes_in(folder).items() if name in names}

    def differences(self, other: "Recipe") -> list[str]:
        """Describes each difference. Renamed data, or a store with more demos, is not one."""
        other = dataclasses.replace(other, demo_store=self.demo_store)
        return _differences(dataclasses.asdict(self), dataclasses.asdict(other))

    def selects_as(self, other: "Recipe") -> bool:
        """Returns whether the two recipes differ only in how the policy is trained."""
        preset = dataclasses.replace(other.preset, name=self.preset.name, policy=self.preset.policy)
        own: dict[str, Any] = {"init": self.init, "learner_version": self.learner_version}
        return not self.differences(dataclasses.replace(other, preset=preset, **own))


def method_of(embedding: str, rule: str) -> str:
    return "bc" if rule == NO_RETRIEVAL else rule if rule in BASELINES else f"{embedding}-{rule}"


def _differences(before: Any, after: Any, key: str = "") -> list[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        return [d for k in before for d in _differences(before[k], after.get(k), f"{key}{k}.")]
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
        recipe = from_stored(Recipe, content.get("recipe"), path / RUN_FILE)
        return cls(path, recipe, str(content.get("created")))

    def write(self) -> None:
        content = {"created": self.created, "recipe": dataclasses.asdict(self.recipe)}
        RUN.write(self.path / RUN_FILE, content)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def learners_report(self) -> Path | None:
        path = self.path / f"{self.recipe.learner.name}.html"
        return path if path.is_file() else None

    @property
    def finished(self) -> bool:
        return (self.path / CHECKPOINT_FILE).is_file()


def checkpoints_of(run: Run) -> list[tuple[int, Path]]:
    """Returns the training step and the folder of each of a run's checkpoints, in order."""
    config = run.recipe.preset.policy
    last, count = config.training.steps, config.checkpoints
    earlier = sorted({last * n // count for n in range(1, count)} - {0})
    return [*((step, run.path / "checkpoints" / str(step)) for step in earlier), (last, run.path)]


def list_runs(folder: Path) -> list[Run]:
    """Returns the runs in `folder`, and `folder` itself if it is a run, oldest first."""
    runs = []
    for path in [folder, *visible(folder)]:
        if (path / RUN_FILE).is_file():
            try:
                runs.append(Run.read(path))
            except IwrError as error:
                logger.warning(error)
    return sorted(runs, key=lambda run: run.created)


def learned_in_simulator(run: Path, workspace: Workspace) -> bool:
    return Checkpoint.read(run).rig in simulated_rig_names(workspace)


def named_run(name: str, workspace: Workspace) -> Path:
    """Finds a run's folder by its name or its path."""
    for path in (workspace.runs / name, Path(name).expanduser()):
        if any((path / file).is_file() for file in (RUN_FILE, CHECKPOINT_FILE)):
            return path
    require(
        not ((demo := workspace.of_the_demo).runs / name / RUN_FILE).is_file(),
        f"{name} is a run of `iwr demo`. Name its workspace, {demo.root}, as well.",
    )
    raise unknown("run", name, [run.name for run in list_runs(workspace.runs)])


def find_run(name: str | None, task: str | None, workspace: Workspace) -> Path:
    """Finds the run to drive the workspace's arm: the named one, or else the task's newest.

    The simulator prefers a policy trained on simulated demos, and a real arm never gets one.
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
    finished = [run for run in list_runs(workspace.runs) if run.finished]
    runs = [run.path for run in finished if run.recipe.task == task]
    newest = f" The newest is for the task {finished[-1].recipe.task!r}." if finished else ""
    require(
        runs, f"{workspace.runs} holds no trained policy for {task!r}. Train or name one.{newest}"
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
