"""A sweep's results as CSV, with a row for each scored checkpoint, and their intervals."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import scipy

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, read_text
from iwr_core.common.workspace import check_name
from iwr_core.evaluation.statistics.scores import Score

VERSION = 3
MAX_BYTES = 100_000_000

Note = Literal["", "refused", "crashed", "images"]
NOTES = {  # Each is about a run that an earlier release taught.
    "refused": "Its default learner refused the demos, which counts as 0",
    "crashed": "It crashed in teaching or in a trial, which counts as failure",
    "images": "Its default learner refused the demos, and it fell back to learning from images",
}


@dataclass(frozen=True, kw_only=True)
class Row:
    suite: str
    task: str
    method: str
    seed: int
    successes: int
    trials: int
    step: int  # The training step of the checkpoint.
    kept: int  # The number of prior steps that retrieval selected.
    outcomes: str  # S (success) or F (failure) for each start condition in turn.
    recipe: str  # A hash of all that went into the run and its trials.
    coverage: float | None = None  # In Push-T, the mean of each trial's best. Version 2 added it.
    note: Note = ""  # Version 3 added it.
    version: int = VERSION

    def __post_init__(self) -> None:
        require(self.version <= VERSION, f"version is {self.version}. Upgrade IWR.")
        for key in ("suite", "task", "method"):  # This also keeps out spreadsheet formulas.
            check_name(key, getattr(self, key))
        require(0 <= (self.coverage or 0) <= 1, f"coverage is {self.coverage}, outside 0 to 1.")
        counts = self.outcomes.count("S"), self.outcomes.count("S") + self.outcomes.count("F")
        require(
            counts == (self.successes, self.trials) and self.trials == len(self.outcomes) > 0,
            "outcomes do not agree with successes and trials. Remove the row.",
        )

    @property
    def cell(self) -> tuple[str, str, str, int]:
        return self.suite, self.task, self.method, self.seed

    @property
    def wins(self) -> np.ndarray:
        return np.array([outcome == "S" for outcome in self.outcomes], float)


def read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    reader = csv.DictReader(io.StringIO(read_text(path, MAX_BYTES), newline=""), restkey="more")
    try:
        return [build(Row, row | {"coverage": row.get("coverage") or None}) for row in reader]
    except (IwrError, csv.Error) as error:
        raise IwrError(
            f"{path}, line {reader.line_num}, is not a row of results: {error}"
        ) from None


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in dataclasses.fields(Row))
        writer.writerows(map(dataclasses.astuple, sorted(rows, key=lambda r: (r.cell, r.step))))


def one_for_each_run(rows: Iterable[Row], best: bool = False) -> list[Row]:
    """Picks the last checkpoint's row, or the best one's as in the paper, which is optimistic."""
    ranked = sorted(rows, key=lambda row: (best and row.successes / row.trials, row.step))
    return list({row.cell: row for row in ranked}.values())


class Estimate(NamedTuple):
    """A mean with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, runs: Sequence[np.ndarray], least: float = 0.0) -> "Estimate":
        """Estimates from each run's values for its trials, which lie between `least` and 1.

        Student's t interval over the runs' means covers the variance of both training and trials.
        A few runs can agree by chance, so it is widened to include Wilson's interval over all
        trials or, for differences, Agresti and Min's.
        """
        means, values = [run.mean() for run in runs], np.concatenate(runs)
        mean, count = float(np.mean(means)), len(values)
        if least == 0:
            low, high = Score(int(values.sum()), count).interval
        else:
            ours, theirs, count = (values > 0).sum() + 0.5, (values < 0).sum() + 0.5, count + 2
            spread = math.sqrt(ours + theirs - (ours - theirs) ** 2 / count) / count
            low, high = scipy.stats.norm.interval(0.95, (ours - theirs) / count, spread)
        half = scipy.stats.t.ppf(0.975, len(runs) - 1) * scipy.stats.sem(means) if runs[1:] else 0
        return cls(mean, max(least, min(low, mean - half)), min(1.0, max(high, mean + half)))


def success(rows: Sequence[Row]) -> Estimate:
    return Estimate.of([row.wins for row in rows])


def difference(ours: Sequence[Row], theirs: Sequence[Row]) -> Estimate | None:
    """Estimates our success rate minus theirs, paired by task, seed and start condition."""
    others = {(row.task, row.seed, row.trials): row for row in theirs}
    pairs = [
        row.wins - o.wins for row in ours if (o := others.get((row.task, row.seed, row.trials)))
    ]
    return Estimate.of(pairs, least=-1) if pairs else None
