"""Runs a sweep. Its cells share indexes, and several processes may work on it at once."""

import contextlib
import dataclasses
import functools
import logging
import pkgutil
import shlex
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, locked, write_atomically
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import log_to_stderr, progress
from iwr_core.data.importing.importer import import_sources, plan_of
from iwr_core.data.importing.sources import open_source
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.evaluation.plan import MAX_POLICIES, Plan
from iwr_core.evaluation.sweeps.config import Cell, Sweep
from iwr_core.evaluation.sweeps.report import Grid
from iwr_core.evaluation.sweeps.rows import Row, read_rows, write_rows
from iwr_core.evaluation.trainings import training_notes, training_of
from iwr_core.learners.inference import load_policy
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs import plan
from iwr_core.pipeline.runs.demos import data_of
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import SELECTION_FILE, Run, checkpoints_of, list_runs
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.pipeline.runs.stores import prior_paths
from iwr_core.pipeline.train import train
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import SIMULATORS, Judgement, TaskSpec
from iwr_core.sim.rollout import play_actions, roll_out

DEFAULT_DEMOS = 5


@dataclass(frozen=True)
class Sweeper:
    sweep: Sweep
    base: Request  # It holds the workspace and the command's flags.
    rows_file: Path

    @property
    def folder(self) -> Path:
        return self.sweep.folder(self.base.workspace)

    def _lock(self, what: str) -> contextlib.AbstractContextManager[None]:
        return locked(self.folder / ".turns" / what, wait=True)

    @property
    def _simulator(self) -> Any:
        """The `Environment` class that the sweep names."""
        return pkgutil.resolve_name(SIMULATORS[self.sweep.simulator])

    def _task(self, cell: Cell) -> TaskSpec:
        request = self.sweep.request(cell, self.base)
        request = dataclasses.replace(request, learner=None, preset=self.sweep.preset_of(cell))
        cameras = request.settings().policy.cameras
        return TaskSpec(cell.task.name, cameras, self.base.workspace.root)

    def check(self, scoring: bool) -> None:
        """Checks every task and method now, so that none fails after hours of training."""
        firsts: dict[object, Cell] = {}
        for cell in self.sweep.cells():
            firsts.setdefault((cell.task, cell.method), cell)
        for cell in firsts.values():
            try:
                self.sweep.request(cell, self.base).settings()
                if scoring or self.sweep.scripted:
                    self._simulator.check(self._task(cell))
            except IwrError as error:
                raise IwrError(f"In the cell {cell.name}: {error}") from None
        read_rows(self.rows_file)

    def _request(self, cell: Cell) -> Request:
        """Returns the cell's request, after making any data that it needs."""
        request, workspace = self.sweep.request(cell, self.base), self.base.workspace
        if scripted := self.sweep.scripted:
            source = self._simulator.scripted_prior(self._task(cell), scripted)
            prior = workspace.priors / f"{source.label}-{scripted.prior_episodes}-{scripted.seed}"
            import_sources([source], prior, title="Simulating the prior")
            seed = scripted.seed + cell.seed * scripted.demos_per_seed
            count = cell.task.num_demos or DEFAULT_DEMOS
            source = self._simulator.scripted_demos(self._task(cell), count, seed)
            demos = workspace.cache / "scripted" / digest(repr(source))
            import_sources([source], demos, all_cameras=True, title="Simulating demos")
            request = dataclasses.replace(request, prior=(prior,), demos=request.demos or (demos,))
        if match := cell.method.match:
            sources = [open_source(path) for path in prior_paths(request.prior, workspace)]
            part = workspace.cache / "matched" / plan_of(sources, match, True)
            import_sources(sources, part, match, True, "Filtering the prior")
            request = dataclasses.replace(request, prior=(part,))
        return request

    def _recipe_hash(self, cell: Cell) -> str:
        """Hashes the inputs. Scripted data count by their settings, as their bits vary by CPU."""
        request, scripted = self.sweep.request(cell, self.base), self.sweep.scripted
        if scripted and not cell.task.demos:
            is_ours = self.sweep.simulator == "sink"  # The others' states are not poses.
            preset = request.suited_to(
                is_ours, is_ours or bool(self._task(cell).cameras)
            ).settings()
            inputs = [dataclasses.asdict(preset), vars(scripted), vars(cell.task)]
            inputs.append({"learner_version": preset.policy.learner.version})
        else:
            with self._lock("data"):
                inputs = [dataclasses.asdict(plan.make_recipe(self._request(cell)))]
        trials = self.sweep.simulator, self.sweep.disturbances, self.sweep.measured_delay
        scene = self._simulator.fingerprint(self._task(cell))
        return digest([inputs, cell.method.match, trials, scene])

    def left(self, cells: Sequence[Cell], scoring: bool) -> list[Cell]:
        """Returns the unfinished cells. A matching row is enough, even if its run is elsewhere."""
        rows, left = read_rows(self.rows_file), []
        for cell in cells:
            if scoring:
                wanted = self._key(cell), self._recipe_hash(cell), self.sweep.trials
                done = any((row.cell, row.recipe, row.trials) == wanted for row in rows)
            else:
                with self._lock("data"):
                    done = plan.is_trained(self._request(cell))
            left += [] if done else [cell]
        return left

    def _key(self, cell: Cell) -> tuple[str, str, str, int]:
        return self.sweep.suite or self.sweep.name, cell.task.name, cell.method.name, cell.seed

    def run(self, cells: Sequence[Cell], scoring: bool, jobs: int | None) -> None:
        """On a CPU, one cell on each core is faster than all cores on one cell at a time."""
        left = self.left(cells, scoring)
        logger.info(f"{len(cells) - len(left)} of {len(cells)} cells are done.")
        with self._lock("data"):  # The data are made first, so that all cores work on them.
            presets = sorted({plan.make_recipe(self._request(cell)).preset.title for cell in left})
        if presets:
            logger.info(f"Using the {' and the '.join(presets)}, on {self.base.compute()}.")
        jobs = jobs or (cores() if self.base.compute().device.type == "cpu" else 1)
        work = functools.partial(self._run_cell, scoring, min(jobs, len(left)) > 1)
        for done, summary in enumerate(run_jobs(work, left, jobs), len(cells) - len(left) + 1):
            logger.info(f"Cell {done} of {len(cells)}: {summary}")

    def _run_cell(self, scoring: bool, parallel: bool, cell: Cell) -> str:
        if parallel:  # The progress lines of parallel cells would be mixed up.
            log_to_stderr(logging.ERROR)
        workspace, compute = self.base.workspace, self.base.compute()
        with self._lock(f"cell {cell.name}"), contextlib.ExitStack() as lock:
            with self._lock("data"):
                run = lock.enter_context(plan.planned_run(request := self._request(cell)))
            data = data_of(run.recipe, workspace)
            family = run.recipe.preset.embedding.name.partition("-")[0]
            with self._lock(f"index {family}") if run.recipe.embeds else contextlib.nullcontext():
                retrieve(run, data, workspace, compute, request.relevance())
            train(run, workspace, compute)
            if not scoring:
                return f"{cell.name} is trained"
            prior = data.prior if run.recipe.retrieves else None
            kept = len(set(read_kept(run.path / SELECTION_FILE, prior))) if prior else 0
            rows = [self._score(cell, run, *at, kept, parallel) for at in checkpoints_of(run)]
        with self._lock("rows"):
            others = [row for row in read_rows(self.rows_file) if row.cell != self._key(cell)]
            write_rows(self.rows_file, others + rows)
        return f"{cell.name} has {rows[-1].successes}/{rows[-1].trials}, simulated"

    def _score(
        self, cell: Cell, run: Run, step: int, policy: Path, kept: int, parallel: bool
    ) -> Row:
        coverage: list[float] = []
        if self.sweep.simulator == "sink":
            outcomes = self._logged_trials(cell, run, policy, workers=1 if parallel else None)
        else:
            ends = self._direct_trials(cell, policy)
            outcomes = [end.ending == Ending("success") for end in ends]
            coverage = [end.coverage for end in ends if end.coverage is not None]
        suite, task, method, seed = self._key(cell)
        return Row(
            suite=suite,
            task=task,
            method=method,
            seed=seed,
            successes=sum(outcomes),
            trials=len(outcomes),
            step=step,
            kept=kept,
            outcomes="".join("FS"[success] for success in outcomes),
            recipe=self._recipe_hash(cell),
            coverage=round(statistics.fmean(coverage), 4) if coverage else None,
        )

    def _direct_trials(self, cell: Cell, checkpoint: Path) -> list[Judgement]:
        """Returns each trial's last judgement, in a simulator that takes the policy's actions."""
        policy, outcomes = load_policy(checkpoint, self.base.device), []
        executed_steps = policy.checkpoint.config.execution.executed_steps
        with (
            contextlib.closing(self._simulator(self._task(cell))) as environment,
            progress("Running trials", self.sweep.trials) as advance,
        ):
            play = functools.partial(play_actions, policy, executed_steps, environment.step_limit)
            for condition in range(1, self.sweep.trials + 1):
                environment.reset(cell.seed, condition)
                outcome = roll_out(environment, play)
                _require_no_fault(cell, outcome.ending.code, str(outcome.ending))
                outcomes.append(outcome.judgement)
                advance()
        return outcomes

    def _logged_trials(self, cell: Cell, run: Run, policy: Path, workers: int | None) -> list[bool]:
        """The sink has a task file and a rig, so its trials run as in `iwr eval`, and get a log."""
        from iwr_core.evaluation.simulated.trials import simulate  # These two load OpenGL.
        from iwr_core.sim.sink.environment import task_and_rig

        sweep, (task, rig) = self.sweep, task_and_rig(self._task(cell))
        if sim := task.sim:
            task = dataclasses.replace(task, sim=dataclasses.replace(sim, **sweep.disturbances))
        inputs = self.base.workspace, [str(policy.resolve())], task, rig
        delay_s = None if sweep.measured_delay else Plan.delay_s
        settings: dict[str, Any] = {"trials": sweep.trials, "seed": cell.seed, "delay_s": delay_s}
        evaluation = Evaluation.planned(*inputs, parent=run.path / "evaluations", **settings)
        (result,) = simulate(evaluation, self.base.device, keep=False, max_workers=workers).results
        for end in filter(None, (trial.end for trial in result.trials.values())):
            _require_no_fault(cell, end.ended_by_code, end.ended_by)
        return [result.trials[condition].success for condition in sorted(result.trials)]

    def report(self) -> str:
        """Writes the tables and the plot beside the rows, and returns the tables."""
        keys, sweep = {self._key(cell) for cell in self.sweep.cells()}, self.sweep
        rows = [row for row in read_rows(self.rows_file) if row.cell in keys]
        require(rows, f"{self.rows_file} has no rows of this sweep yet. Run it first.")
        tasks, methods = ([item.name for item in items] for items in (sweep.tasks, sweep.methods))
        grid, missing = Grid(rows, tasks, methods, sweep.reference), keys - {r.cell for r in rows}
        text = grid.markdown()
        text += f"\n{len(missing)} of {len(keys)} runs are still to do.\n" if missing else ""
        text += "".join(f"\n{note}\n" for note in self._notes())
        write_atomically(self.rows_file.with_suffix(".md"), text)
        grid.plot(self.rows_file.with_suffix(".png"))
        return text

    def _notes(self) -> list[str]:
        """Says what ran, as far as the runs are in this workspace."""
        runs = {run.name: run for run in list_runs(self.folder / "runs")}
        cells = [cell for cell in self.sweep.cells() if cell.name in runs]
        return training_notes([(cell.method.name, training_of(runs[cell.name])) for cell in cells])

    def plan_for_the_arm(self) -> Path:
        """Writes the commands that compare the policies of each task and seed on the arm, blind."""
        groups: dict[tuple[str, int], list[str]] = {}
        for cell in self.sweep.cells():
            run = (self.folder / "runs" / cell.name).relative_to(self.base.workspace.root)
            groups.setdefault((cell.task.name, cell.seed), []).append(str(run))
        lines = ["# Run each in the workspace, at the arm. Then: iwr table", "set -e"]
        for (task, seed), runs in groups.items():
            for first in range(0, len(runs), MAX_POLICIES):
                policies = ",".join(runs[first : first + MAX_POLICIES])
                words = f"task:={task}", f"seed:={seed}", f"trials:={self.sweep.trials}"
                lines.append(shlex.join(["iwr", "up", "evaluate", *words, f"policy:={policies}"]))
        write_atomically(path := self.folder / "arm.sh", "\n".join(lines) + "\n")
        return path


def _require_no_fault(cell: Cell, code: str, ended_by: str) -> None:
    """A row must measure the method, and never an error in the program."""
    require(code != "policy_error", f"{cell.name} gets no row: a trial was ended by {ended_by}.")
