"""What a run carries so that it can be scored fairly, wherever it is copied to.

The Python of `ros2 launch` reads it too, so this file imports nothing heavy.
"""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import as_typed, require
from iwr_core.common.files import Format, read_json
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace
from iwr_core.robot.task import Task, load_task

SCORING = Format("iwr-scoring", 1)
SCORING_FILE = "scoring.json"
DEFAULT_TASK = "corn"


@dataclass(frozen=True, kw_only=True)
class Scoring:
    task: Task | None  # As its file had it, if it had one.
    scenes: tuple[str, ...]  # The names of the starts that it was trained on.
    leak: str | None  # What its prior holds of the task itself, if anything.

    @classmethod
    def of(cls, run: Path) -> "Scoring | None":
        path = run / SCORING_FILE
        return config.build_from(path, cls, SCORING.read(path)) if path.is_file() else None

    def write(self, run: Path) -> None:
        SCORING.write(run / SCORING_FILE, dataclasses.asdict(self))


def find_task(name: str, runs: Sequence[Path], workspace: Workspace) -> Task | None:
    """A file that is named or is in the workspace comes first, then a run's copy, then IWR's."""
    path = config.named("task", workspace.root).get(name)
    if not config.is_path(name) and (path is None or path.is_relative_to(config.SHIPPED)):
        for scoring in filter(None, map(Scoring.of, runs)):
            if scoring.task and scoring.task.name == name:
                return scoring.task
    return load_task(name, workspace.root) if path or config.is_path(name) else None


def named_runs(names: Sequence[str], workspace: Workspace) -> list[Path]:
    """The folders of those names that stand for trained runs."""
    places = ([workspace.runs / name, Path(name).expanduser()] for name in names)
    found = ([at for at in both if os.path.isfile(at / CHECKPOINT_FILE)] for both in places)  # noqa: PTH113
    return [path for paths in found for path in paths[:1]]


def task_name_of(runs: Sequence[Path]) -> str | None:
    return one_task(str(read_json(run / CHECKPOINT_FILE).get("task")) for run in runs)


def one_task(names: Iterable[str]) -> str | None:
    """The task that some policies were all trained for, if there are any."""
    distinct = sorted(set(names))
    require(
        len(distinct) <= 1,
        f"The policies were trained for {' and '.join(distinct)}. Say which to score, with "
        f"{as_typed('task')}.",
    )
    return next(iter(distinct), None)


def no_scene(task: str) -> str:
    return (
        f"The policy was trained for {task!r}, which has no simulated scene. Describe one in "
        f"tasks/{task}.yaml, or run it on the real arm, or name another task"
    )
