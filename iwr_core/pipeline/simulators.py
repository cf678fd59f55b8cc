"""What a sweep asks of a simulator: to make its data, and to score its policies."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.config import essentials
from iwr_core.common.errors import IwrError, require
from iwr_core.common.progress import progress
from iwr_core.data.source import Source
from iwr_core.evaluation.folder import Folder
from iwr_core.pipeline.evaluation import Evaluation
from iwr_core.pipeline.request import Request
from iwr_core.pipeline.runs import Run
from iwr_core.pipeline.sweep_file import Scripted
from iwr_core.policy.inference import load_policy
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.task import Task, load_task
from iwr_core.suites import libero, square
from iwr_core.suites.arena import Arena, needed, succeeds
from iwr_core.suites.square_operator import SquareEpisodes

DEFAULT_DEMOS = 5


@dataclass(frozen=True)
class Simulator(ABC):
    request: Request  # of one cell

    @property
    def task_name(self) -> str:
        return self.request.task or ""

    @abstractmethod
    def check(self) -> None:
        """Refuses a task that it cannot run."""

    def sources(self, scripted: Scripted) -> tuple[Source, Source]:
        """The prior, and the task's demos."""
        raise IwrError("This simulator has no scripted operator. Give a prior, and demos.")

    @property
    def conditions(self) -> list[object]:
        """What the trials depend on besides the run."""
        return []

    @abstractmethod
    def outcomes(self, run: Run, policy: Path, trials: int, alone: bool) -> list[bool]:
        """For each start condition. `alone` keeps the work to this process."""


class Sink(Simulator):
    @property
    def _task(self) -> Task:
        return load_task(self.task_name, self.request.workspace.root)

    @property
    def _rig(self) -> Rig:
        return load_rig("sim", self.request.workspace.root)

    def check(self) -> None:
        require(self._task.sim, "The task has no 'sim' section to be scored by. Add --train-only.")

    def sources(self, scripted: Scripted) -> tuple[Source, Source]:
        from iwr_core.sim.prior import ScriptedDemos, VariedPrior  # Only this needs OpenGL.

        count = self.request.num_demos or DEFAULT_DEMOS
        return (
            VariedPrior(self._rig, scripted.prior_episodes, scripted.seed),
            ScriptedDemos(self._rig, self._task, count, scripted.seed),
        )

    @property
    def conditions(self) -> list[object]:
        return [essentials(self._task), essentials(self._rig)]

    def outcomes(self, run: Run, policy: Path, trials: int, alone: bool) -> list[bool]:
        from iwr_core.pipeline.simulate import simulate

        request, policies = self.request, [str(policy.resolve())]
        evaluation = Evaluation.planned(
            request.workspace, policies, self._task, self._rig, trials=trials, seed=request.seed
        )
        folder = Folder(run.path / "evaluations" / evaluation.folder.name)
        evaluation = dataclasses.replace(evaluation, folder=folder)
        (result,) = simulate(
            evaluation, request.device, keep=False, most_workers=1 if alone else None
        ).results
        return [result.trials[number].success for number in sorted(result.trials)]


class _Foreign(Simulator):
    @abstractmethod
    def arena(self, cameras: Sequence[str]) -> Arena: ...

    def outcomes(self, run: Run, policy: Path, trials: int, alone: bool) -> list[bool]:
        actor, outcomes = load_policy(policy, self.request.device), []
        with (
            contextlib.closing(self.arena(actor.checkpoint.config.cameras)) as arena,
            progress("Running trials", trials) as advance,
        ):
            for condition in range(1, trials + 1):
                outcomes.append(succeeds(actor, arena, self.request.seed, condition))
                advance()
        return outcomes


class Square(_Foreign):
    def check(self) -> None:
        needed("robosuite")

    def sources(self, scripted: Scripted) -> tuple[Source, Source]:
        cameras, count = self.request.settings().policy.cameras, self.request.num_demos
        both = square.RIGHT_PEG, square.WRONG_PEG
        return (
            SquareEpisodes(both, scripted.prior_episodes, scripted.seed, cameras),
            SquareEpisodes(both[:1], count or DEFAULT_DEMOS, scripted.seed, cameras),
        )

    def arena(self, cameras: Sequence[str]) -> Arena:
        return square.Square(cameras)


class Libero(_Foreign):
    def check(self) -> None:
        libero.scene_of(self.task_name)
        needed("libero.libero.envs")

    def arena(self, cameras: Sequence[str]) -> Arena:
        return libero.Libero(self.task_name, cameras)


SIMULATORS: dict[str, type[Simulator]] = {"sink": Sink, "square": Square, "libero": Libero}
