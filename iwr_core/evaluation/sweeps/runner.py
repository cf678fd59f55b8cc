"""Running a sweep. Its cells share indexes, and any number of processes can share its cells."""

import contextlib
import dataclasses
import functools
import logging
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.config import essentials
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, digest, locked
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import log_to_stderr
from iwr_core.data.importer import import_sources
from iwr_core.evaluation.plan import MAX_POLICIES
from iwr_core.evaluation.rows import Row, read_rows, write_rows
from iwr_core.pipeline import plan
from iwr_core.pipeline.request import Request
from iwr_core.pipeline.retrieve import retrieve
from iwr_core.pipeline.runs import SELECTION_FILE, Run, checkpoints_of
from iwr_core.pipeline.selection_file import read_kept
from iwr_core.pipeline.simulators import SIMULATORS, Simulator
from iwr_core.pipeline.sweep_file import Cell, Sweep
from iwr_core.pipeline.train import train
from iwr_core.reports.sweep import Grid

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweeper:
    sweep: Sweep
    base: Request  # the workspace, and the command's flags
    rows_file: Path

    @property
    def folder(self) -> Path:
        return self.sweep.folder(self.base.workspace)

    def _turn(self, what: str) -> contextlib.AbstractContextManager[None]:
        return locked(self.folder / ".turns" / what, wait=True)

    def _simulator(self, cell: Cell) -> Simulator:
        return SIMULATORS[self.sweep.simulator](self.sweep.request(cell, self.base))

    def check(self, scoring: bool) -> None:
        """Refuses now what would otherwise fail hours in."""
        for cell in (cell for cell in self.sweep.cells() if cell.seed == self.sweep.seeds[0]):
            try:
                self.sweep.request(cell, self.base).settings()
                if scoring or self.sweep.scripted:
                    self._simulator(cell).check()
            except IwrError as error:
                raise IwrError(f"In the cell {cell.name}: {error}") from None
        read_rows(self.rows_file)

    def _request(self, cell: Cell) -> Request:
        request, scripted = self.sweep.request(cell, self.base), self.sweep.scripted
        if scripted is None:
            return request
        sources, workspace = self._simulator(cell).sources(scripted), self.base.workspace
        name = f"{sources[0].label}-{scripted.prior_episodes}-{scripted.seed}"
        prior, demos = (
            workspace.priors / name,
            workspace.cache / "scripted" / digest(repr(sources[1])),
        )
        import_sources(sources[:1], prior, title="Simulating the prior")
        import_sources(sources[1:], demos, title="Simulating demos")
        return dataclasses.replace(request, prior=(prior,), demos=request.demos or (demos,))

    def _mark(self, cell: Cell) -> str:
        """Scripted data count by what they are made from, as their last bits differ among CPUs."""
        simulator, scripted = self._simulator(cell), self.sweep.scripted
        inputs: object
        if scripted and not cell.task.demos:
            inputs = simulator.request.settings(), scripted, cell.task, self.sweep.simulator
        else:
            with self._turn("data"):
                inputs = plan.make_recipe(self._request(cell))
        return digest([essentials(inputs), *simulator.conditions])

    def left(self, cells: Sequence[Cell], scoring: bool) -> list[Cell]:
        """A row counts wherever its run was trained."""
        rows, left = read_rows(self.rows_file), []
        for cell in cells:
            if scoring:
                wanted = self._key(cell), self._mark(cell), self.sweep.trials
                done = any((row.cell, row.recipe, row.trials) == wanted for row in rows)
            else:
                with self._turn("data"):
                    done = plan.plan_run(self._request(cell)).finished
            left += [] if done else [cell]
        return left

    def _key(self, cell: Cell) -> tuple[str, str, str, int]:
        return self.sweep.suite or self.sweep.name, cell.task.name, cell.method.name, cell.seed

    def run(self, cells: Sequence[Cell], scoring: bool, jobs: int | None) -> None:
        """On a CPU, a cell for each core is faster than all cores on each cell."""
        left = self.left(cells, scoring)
        logger.info(f"{len(cells) - len(left)} of {len(cells)} cells are done.")
        presets = sorted({cell.method.preset or self.sweep.preset for cell in left})
        if presets:
            logger.info(f"Preset {' and '.join(presets)}, on {self.base.compute()}.")
        for cell in left:  # Here, the data are made on all cores.
            with self._turn("data"):
                plan.make_recipe(self._request(cell))
        jobs = jobs or (cores() if self.base.compute().device.type == "cpu" else 1)
        work = functools.partial(self._run_cell, scoring, min(jobs, len(left)) > 1)
        for done, said in enumerate(run_jobs(work, left, jobs), len(cells) - len(left) + 1):
            logger.info(f"Cell {done} of {len(cells)}: {said}")

    def _run_cell(self, scoring: bool, beside_others: bool, cell: Cell) -> str:
        if beside_others:  # Their progress would run together.
            log_to_stderr(logging.ERROR)
        workspace, compute = self.base.workspace, self.base.compute()
        with self._turn(f"cell {cell.name}"):
            with self._turn("data"):
                run = plan.plan_run(request := self._request(cell))
            data = plan.data_of(run.recipe, workspace)
            family = run.recipe.preset.embedding.name.partition("-")[0]
            with self._turn(f"index {family}") if run.recipe.embeds else contextlib.nullcontext():
                retrieve(run, data, workspace, compute, request.relevance())
            train(run, workspace, compute)
            if not scoring:
                return f"{cell.name} is trained"
            prior = data.prior if run.recipe.retrieves else None
            kept = len(set(read_kept(run.path / SELECTION_FILE, prior))) if prior else 0
            rows = [self._score(cell, run, *at, kept, beside_others) for at in checkpoints_of(run)]
        with self._turn("rows"):
            others = [row for row in read_rows(self.rows_file) if row.cell != self._key(cell)]
            write_rows(self.rows_file, others + rows)
        return f"{cell.name} has {rows[-1].successes}/{rows[-1].trials}, simulated"

    def _score(self, cell: Cell, run: Run, step: int, policy: Path, kept: int, alone: bool) -> Row:
        outcomes = self._simulator(cell).outcomes(run, policy, self.sweep.trials, alone)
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
            outcomes="".join("FS"[won] for won in outcomes),
            recipe=self._mark(cell),
        )

    def report(self) -> str:
        """Writes the tables and the plot beside the rows, and returns the tables."""
        keys, sweep = {self._key(cell) for cell in self.sweep.cells()}, self.sweep
        rows = [row for row in read_rows(self.rows_file) if row.cell in keys]
        require(rows, f"{self.rows_file} has no rows of this sweep yet. Run it first.")
        tasks, methods = ([item.name for item in items] for items in (sweep.tasks, sweep.methods))
        grid, missing = Grid(rows, tasks, methods, sweep.reference), keys - {r.cell for r in rows}
        text = grid.markdown() + f"\n{len(missing)} of {len(keys)} runs are still to do.\n" * bool(
            missing
        )
        with atomic(self.rows_file.with_suffix(".md")) as draft:
            draft.write_text(text, encoding="utf-8")
        grid.plot(self.rows_file.with_suffix(".png"))
        return text

    def plan_for_the_arm(self) -> Path:
        """The commands that compare the policies: all of a task and seed at once, blind."""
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
        with atomic(path := self.folder / "arm.sh") as draft:
            draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path
