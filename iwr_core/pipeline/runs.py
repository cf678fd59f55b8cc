"""A run: a folder with one selection, the policy trained on it, and a record of how."""

import dataclasses
import logging
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.preset import Preset
from iwr_core.policy.checkpoint import ABOUT_FILE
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


def find_run(name: str | None, task: str | None, workspace: Workspace) -> Path:
    """A run's folder, by its name or its path. With neither, the task's newest finished run."""
    if name:
        for path in (workspace.runs / name, Path(name).expanduser()):
            if any((path / file).is_file() for file in (RUN_FILE, ABOUT_FILE)):
                return path
        raise unknown("run", name, [run.name for run in list_runs(workspace.runs)])
    runs = [run for run in list_runs(workspace.runs) if run.finished and run.recipe.task == task]
    require(
        runs,
        f"{workspace.runs} holds no trained policy for {task!r}. Train one, or name a run.",
    )
    return runs[-1].path
