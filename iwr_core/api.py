"""Teaching, retrieving and evaluating from Python, as the commands of those names do them."""

import contextlib
import os
import sys
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.config import convert
from iwr_core.common.errors import require, require_known
from iwr_core.common.workspace import Workspace
from iwr_core.data.episode import Episode
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.learning.device import gpu_memory_explained
from iwr_core.learning.threads import sharing_cores
from iwr_core.pipeline import retrieve as retrieval
from iwr_core.pipeline.options import TrainingOptions
from iwr_core.pipeline.runs.demos import Data, data_of
from iwr_core.pipeline.runs.plan import planned_run
from iwr_core.pipeline.runs.request import NO_CAMERA, Request
from iwr_core.pipeline.runs.run import SELECTION_FILE, Run
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.pipeline.train import train

Place = str | os.PathLike[str]
Places = Place | Sequence[Place]


class RunResult:
    """A run. It stands for its folder, so `load_policy` and `evaluate` take it as it is."""

    path: Path
    name: str

    def __init__(self, run: Run, data: Data) -> None:
        self.path, self.name = run.path.resolve(), run.name
        (self._demos, prior), self._demo_share = data, run.recipe.preset.policy.demo_share
        self._prior = prior if run.recipe.retrieves else None

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"RunResult({self.name!r}, kept={self.kept})"

    def _copies(self) -> np.ndarray:
        if self._prior is None:
            return np.zeros(0, int)
        kept = read_kept(self.path / SELECTION_FILE, self._prior)
        return np.bincount(kept, minlength=len(self._prior))

    @property
    def kept(self) -> int:
        """How many of the prior's steps were kept."""
        return int(np.count_nonzero(self._copies()))

    def episodes(self) -> list[Episode]:
        """The demos, and then the whole prior. Their images are read on demand."""
        parts = [steps for steps in (self._demos, self._prior) if steps]
        return [episode for steps in parts for episode in steps.episodes]

    def weights(self, demo_share: float | None = None) -> np.ndarray:
        """The probability with which to sample each step of `episodes()`, in that order.

        By default, the demos get the share that the run's preset gives them.
        """
        demo_share = self._demo_share if demo_share is None else demo_share
        require(0 <= demo_share <= 1, f"demo_share is {demo_share}. Give a value from 0 to 1.")
        copies, count = self._copies(), len(self._demos)
        share = demo_share if copies.any() else 1.0
        return np.append(np.full(count, share / count), (1 - share) * copies / max(1, copies.sum()))


@dataclass(frozen=True)
class EvaluationResult:
    """A policy's score in the simulator."""

    task: str
    successes: int
    trials: int
    interval: tuple[float, float]  # The 95% confidence interval of the success rate.
    outcomes: tuple[bool, ...]  # By start condition.
    report: Path


@contextlib.contextmanager
def _without_the_script() -> Iterator[None]:
    """Worker processes would run the caller's script again, and need nothing from it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _paths(places: Places) -> tuple[Path, ...]:
    return tuple(map(Path, [places] if isinstance(places, str | os.PathLike) else places))


def _request(
    task: str | None, demos: Places, prior: Places, workspace: Place | None, options: dict[str, Any]
) -> Request:
    declared, given = TrainingOptions.declared(), dict[str, Any]()
    for key, value in options.items():
        require_known("option", key, [*declared, "out", "labels", "cameras", "vectors", "sim"])
        if value is None or key == "sim":
            continue
        if key == "init":
            given[key] = os.fspath(value)
        elif key in declared:
            given[key] = convert(declared[key].type, value, key)
        elif key == "cameras":
            given[key] = (value,) if isinstance(value, str) else tuple(value) or (NO_CAMERA,)
        else:
            given[key] = _paths(value) if key == "vectors" else Path(value)
    folder = Workspace.at(os.fspath(workspace or "")).for_arm(options.get("sim"))
    return Request(workspace=folder, task=task, demos=_paths(demos), prior=_paths(prior), **given)


@contextlib.contextmanager
def _working_on(request: Request) -> Iterator[Run]:
    with (
        _without_the_script(),
        gpu_memory_explained(),
        sharing_cores(),
        planned_run(request) as run,
    ):
        yield run


def retrieve(
    task: str | None = None,
    *,
    demos: Places = (),
    prior: Places = (),
    workspace: Place | None = None,
    **options: Any,
) -> RunResult:
    """Does what `iwr retrieve` does. Each of its flags is an option, as in `fraction=0.1`."""
    request = _request(task, demos, prior, workspace, options)
    with _working_on(request) as run:
        data = data_of(run.recipe, folder := request.workspace)
        retrieval.retrieve(run, data, folder, request.compute(), request.relevance())
        return RunResult(run, data)


def teach(
    task: str | None = None,
    *,
    demos: Places = (),
    prior: Places = (),
    workspace: Place | None = None,
    **options: Any,
) -> RunResult:
    """Does what `iwr teach` does. Each of its flags is an option, as in `num_demos=5`."""
    request = _request(task, demos, prior, workspace, options)
    with _working_on(request) as run:
        train(run, request.workspace, request.compute(), request.relevance())
        return RunResult(run, data_of(run.recipe, request.workspace))


def evaluate(
    run: Place,
    task: str | None = None,
    trials: int = 20,
    workspace: Place | None = None,
    *,
    seed: int = 0,
    name: str | None = None,
    device: str | None = None,
    resume: bool = False,
) -> EvaluationResult:
    """Scores a run, or any policy that `iwr eval --policy` takes, in the simulator."""
    from iwr_core.evaluation.simulated.trials import simulate  # This loads OpenGL.

    inputs = Workspace.at(os.fspath(workspace or "")), [os.fspath(run)], task
    trials = convert(int, trials, "trials")
    planned = Evaluation.planned(*inputs, name=name, resume=resume, trials=trials, seed=seed)
    with _without_the_script():
        results = simulate(planned, device).results
    (result,) = (result for result in results if result.policy.weights in planned.policies)
    return EvaluationResult(
        task=planned.plan.task.name,
        successes=result.score.successes,
        trials=result.score.trials,
        interval=result.score.interval,
        outcomes=tuple(result.trials[condition].success for condition in sorted(result.trials)),
        report=planned.folder.report,
    )
