"""Runs a sweep. Its cells share indexes, and several processes may work on it at once."""

import contextlib
import dataclasses
import functools
import logging
import pkgutil
import shlex
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, locked, write_atomically
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import log_to_stderr
from iwr_core.data.importing.importer import import_sources, plan_of
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.steps import Steps
from iwr_core.evaluation.plan import MAX_POLICIES
from iwr_core.evaluation.sweeps.config import Cell, Sweep
from iwr_core.evaluation.sweeps.release import Release
from iwr_core.evaluation.sweeps.report import Grid
from iwr_core.evaluation.sweeps.rows import Note, Row, read_rows, write_rows
from iwr_core.evaluation.sweeps.trials import Trial, Trials
from iwr_core.evaluation.trainings import training_notes, training_of
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs import plan
from iwr_core.pipeline.runs.demos import data_of
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import SELECTION_FILE, Run, checkpoints_of, list_runs
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.pipeline.runs.stores import as_store, prior_paths
from iwr_core.pipeline.train import train
from iwr_core.sim.environment import SIMULATORS, WITH_POSES, TaskSpec

DEFAULT_DEMOS = 5
REPLAYS, LEAST_REPLAYED = 10, 9


@dataclass(frozen=True)
class Sweeper:
    sweep: Sweep
    base: Request  # It holds the workspace and the command's flags.
    rows_file: Path
    clone: Path | None = None  # That of the release that a method names.

    @property
    def folder(self) -> Path:
        return self.sweep.folder(self.base.workspace)

    def _lock(self, what: str) -> contextlib.AbstractContextManager[None]:
        return locked(self.folder / ".turns" / what, wait=True)

    def _release(self, cell: Cell) -> Release:
        commit = cell.method.release or ""
        require(
            self.clone,
            f"{cell.method.name} is taught by a clone of {commit}. Name that with --release, or "
            "choose other methods with --method.",
        )
        return Release.in_clone(self.clone or Path(), commit, self.base.workspace.root)

    def _task(self, cell: Cell) -> TaskSpec:
        request = self.sweep.request(cell, self.base)
        request = dataclasses.replace(request, learner=None, preset=self.sweep.preset_of(cell))
        cameras = request.settings().policy.cameras
        return TaskSpec(cell.task.name, cameras, self.base.workspace.root)

    def check(self, cells: Sequence[Cell], scoring: bool) -> None:
        """Checks every task and method now, so that none fails after hours of training."""
        firsts: dict[object, Cell] = {}
        for cell in cells:
            firsts.setdefault((cell.task, cell.method), cell)
        for cell in firsts.values():
            try:
                self.sweep.request(cell, self.base).settings()
                if scoring or self.sweep.scripted:
                    self.sweep.environment.check(self._task(cell))
            except IwrError as error:
                raise IwrError(f"In the cell {cell.name}: {error}") from None
        read_rows(self.rows_file)

    def check_harness(self, cells: Sequence[Cell], jobs: int | None) -> Iterator[tuple[str, int]]:
        """Yields each task, with how many of REPLAYS demos succeed when their actions are sent."""
        tasks = {cell.task.name: self._task(cell) for cell in cells}
        return run_jobs(self._replayed, list(tasks.values()), jobs)

    def _replayed(self, task: TaskSpec) -> tuple[str, int]:
        seed = self.sweep.scripted.seed if self.sweep.scripted else 0
        return task.name, sum(self.sweep.environment.replays(task, REPLAYS, seed))

    def _request(self, cell: Cell) -> Request:
        """Returns the cell's request, after making any data that it needs."""
        request, workspace = self.sweep.request(cell, self.base), self.base.workspace
        if scripted := self.sweep.scripted:
            simulator = pkgutil.resolve_name(
                SIMULATORS["sink" if scripted.rooms else self.sweep.simulator]
            )
            source = simulator.scripted_prior(self._task(cell), scripted)
            prior = workspace.priors / f"{source.label}-{scripted.prior_episodes}-{scripted.seed}"
            import_sources([source], prior, title="Simulating the prior")
            seed = scripted.seed + cell.seed * scripted.demos_per_seed
            count = cell.task.num_demos or DEFAULT_DEMOS
            source = self.sweep.environment.scripted_demos(self._task(cell), count, seed)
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
        if cell.method.release:
            falls_back = cell.task.name in cell.method.fallback_on
            data = vars(scripted) if scripted else self.sweep.prior
            inputs = [cell.method.release, falls_back, request.steps, data, vars(cell.task)]
        elif scripted and not cell.task.demos:
            has_poses = self.sweep.simulator in WITH_POSES
            has_camera = has_poses or bool(self._task(cell).cameras)
            preset = request.suited_to(has_poses, has_camera).settings()
            inputs = [dataclasses.asdict(preset), vars(scripted), vars(cell.task)]
            inputs.append({"learner_version": preset.policy.learner.version})
        else:
            with self._lock("data"):
                inputs = [dataclasses.asdict(plan.make_recipe(self._request(cell)))]
        trials = self.sweep.simulator, self.sweep.disturbances, self.sweep.measured_delay
        scene = self.sweep.environment.fingerprint(self._task(cell))
        return digest([inputs, cell.method.match, cell.method.step_s, trials, scene])

    def left(self, cells: Sequence[Cell], scoring: bool) -> list[Cell]:
        """Returns the unfinished cells. A matching row is enough, even if its run is elsewhere."""
        rows, left = read_rows(self.rows_file), []
        for cell in cells:
            if scoring or cell.method.release:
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
        for cell in {cell.method: cell for cell in left if cell.method.release}.values():
            require(scoring, f"{cell.method.name} is only for trials. Choose others with --method.")
            self._release(cell)
        logger.info(f"{len(cells) - len(left)} of {len(cells)} cells are done.")
        with self._lock("data"):  # The data are made first, so that all cores work on them.
            requests = [(cell.method.release, self._request(cell)) for cell in left]
            own = [request for release, request in requests if not release]
            presets = sorted({plan.make_recipe(request).preset.title for request in own})
        if presets:
            logger.info(f"Using the {' and the '.join(presets)}, on {self.base.compute()}.")
        jobs = jobs or (cores() if self.base.compute().device.type == "cpu" else 1)
        work = functools.partial(self._run_cell, scoring, min(jobs, len(left)) > 1)
        for done, summary in enumerate(run_jobs(work, left, jobs), len(cells) - len(left) + 1):
            logger.info(f"Cell {done} of {len(cells)}: {summary}")

    def _run_cell(self, scoring: bool, parallel: bool, cell: Cell) -> str:
        if parallel:  # The progress lines of parallel cells would be mixed up.
            log_to_stderr(logging.ERROR)
        trials = functools.partial(
            Trials(self.sweep, cell, self._task(cell), self.base).of,
            workers=1 if parallel else None,
        )
        with self._lock(f"cell {cell.name}"):
            if cell.method.release:
                rows = [self._row_of_a_release(cell, trials)]
            else:
                with self._trained(cell) as (run, kept):
                    if not scoring:
                        return f"{cell.name} is trained"
                    rows = [
                        self._row(cell, trials(str(folder.resolve()), run.path), step, kept)
                        for step, folder in checkpoints_of(run)
                    ]
        with self._lock("rows"):
            others = [row for row in read_rows(self.rows_file) if row.cell != self._key(cell)]
            write_rows(self.rows_file, others + rows)
        last = rows[-1]
        return (
            f"{cell.name} has {last.successes}/{last.trials}, simulated"
            + f" ({last.note})" * bool(last.note)
        )

    @contextlib.contextmanager
    def _trained(self, cell: Cell) -> Iterator[tuple[Run, int]]:
        """Yields the cell's run, which stays locked, and how many steps of the prior it kept."""
        workspace, compute = self.base.workspace, self.base.compute()
        with contextlib.ExitStack() as lock:
            with self._lock("data"):
                run = lock.enter_context(plan.planned_run(request := self._request(cell)))
            data = data_of(run.recipe, workspace)
            family = run.recipe.preset.embedding.name.partition("-")[0]
            with self._lock(f"index {family}") if run.recipe.embeds else contextlib.nullcontext():
                retrieve(run, data, workspace, compute, request.relevance())
            train(run, workspace, compute)
            yield run, _kept(run, data.prior)

    def _row_of_a_release(self, cell: Cell, trials: Callable[[str, Path], list[Trial]]) -> Row:
        with self._lock("data"):
            request, release = self._request(cell), self._release(cell)
        run = self.folder / "runs" / cell.name
        note = release.teach(request, may_fall_back=cell.task.name in cell.method.fallback_on)
        if note in ("refused", "crashed"):
            return self._row(cell, [Trial(False, None)] * self.sweep.trials, note=note)
        with release.serving(run) as address:
            ends = trials(address, run)
        if any(end.fault for end in ends):  # A release cannot be fixed, so its faults are failures.
            ends, note = [end._replace(fault=None) for end in ends], "crashed"
        taught = Run.read(run)
        prior = as_store(prior_paths(request.prior, request.workspace), request.workspace)
        step, _ = checkpoints_of(taught)[-1]
        return self._row(cell, ends, step, _kept(taught, Steps(prior)), note)

    def _row(
        self, cell: Cell, trials: list[Trial], step: int = 0, kept: int = 0, note: Note = ""
    ) -> Row:
        """A row must measure the method, and never an error in the program."""
        for fault in filter(None, (trial.fault for trial in trials)):
            raise IwrError(f"{cell.name} gets no row: a trial was ended by {fault}.")
        coverage = [trial.coverage for trial in trials if trial.coverage is not None]
        suite, task, method, seed = self._key(cell)
        return Row(
            suite=suite,
            task=task,
            method=method,
            seed=seed,
            successes=sum(trial.success for trial in trials),
            trials=len(trials),
            step=step,
            kept=kept,
            outcomes="".join("FS"[trial.success] for trial in trials),
            recipe=self._recipe_hash(cell),
            coverage=round(statistics.fmean(coverage), 4) if coverage else None,
            note=note,
        )

    def report(self) -> str:
        """Writes the tables and the plot beside the rows, and returns the tables."""
        keys, sweep = {self._key(cell) for cell in self.sweep.cells()}, self.sweep
        rows = [row for row in read_rows(self.rows_file) if row.cell in keys]
        require(rows, f"{self.rows_file} has no rows of this sweep yet. Run it first.")
        tasks, methods = ([item.name for item in items] for items in (sweep.tasks, sweep.methods))
        grid, missing = Grid(rows, tasks, methods, sweep.reference), keys - {r.cell for r in rows}
        text = "The item is absent, so a success is to take nothing.\n\n" * sweep.absent
        text += grid.markdown()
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


def _kept(run: Run, prior: Steps | None) -> int:
    return (
        len(set(read_kept(run.path / SELECTION_FILE, prior)))
        if prior and run.recipe.retrieves
        else 0
    )
