"""A sweep's results as CSV, with a row for each checkpoint that was scored, and what they show."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, read_text
from iwr_core.common.workspace import check_name

VERSION = 1
MAX_BYTES = 100_000_000


@dataclass(frozen=True, kw_only=True)
class Row:
    suite: str
    task: str
    method: str
    seed: int
    successes: int
    trials: int
    step: int  # of training
    kept: int  # steps of the prior
    outcomes: str  # S or F, for each start condition in turn
    recipe: str  # A hash of all that went into the run and its trials.
    version: int = VERSION

    def __post_init__(self) -> None:
        require(self.version <= VERSION, f"version is {self.version}. Upgrade IWR.")
        for key in ("suite", "task", "method"):  # Such a name cannot start a formula either.
            check_name(key, getattr(self, key))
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
        return [build(Row, values) for values in reader]
    except (IwrError, csv.Error) as error:
        raise IwrError(f"{path}, line {reader.line_num}, is no row of results: {error}") from None


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in dataclasses.fields(Row))
        writer.writerows(map(dataclasses.astuple, sorted(rows, key=lambda r: (r.cell, r.step))))


def one_for_each_run(rows: Iterable[Row], best: bool = False) -> list[Row]:
    """The last checkpoint's. Or, as in the paper, the best one's, which flatters every method."""
    ranked = sorted(rows, key=lambda row: (best and row.successes / row.trials, row.step))
    return list({row.cell: row for row in ranked}.values())


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, runs: Sequence[np.ndarray], least: float = 0.0) -> "Estimate":
        """From each run's values for its trials, which lie from `least` to 1.

        Student's t over the runs' means takes in the luck of both training and trials. But a few
        runs can agree by chance, so it is widened to Wilson's interval of all trials, or for
        differences to Agresti and Min's, where those reach further.
        """
        from scipy import stats

        means, values = [run.mean() for run in runs], np.concatenate(runs)
        mean, count = float(np.mean(means)), len(values)
        if least == 0:
            low, high = stats.binomtest(int(values.sum()), count).proportion_ci(0.95, "wilson")
        else:
            ours, theirs, count = (values > 0).sum() + 0.5, (values < 0).sum() + 0.5, count + 2
            spread = math.sqrt(ours + theirs - (ours - theirs) ** 2 / count) / count
            low, high = stats.norm.interval(0.95, (ours - theirs) / count, spread)
        half = stats.t.ppf(0.975, len(runs) - 1) * stats.sem(means) if len(runs) > 1 else 0
        return cls(mean, max(least, min(low, mean - half)), min(1.0, max(high, mean + half)))


def success(rows: Sequence[Row]) -> Estimate:
    return Estimate.of([row.wins for row in rows])


def difference(ours: Sequence[Row], theirs: Sequence[Row]) -> Estimate | None:
    """Ours minus theirs, paired by task, seed and start condition."""
    others = {(row.task, row.seed, row.trials): row for row in theirs}
    pairs = [
        row.wins - o.wins for row in ours if (o := others.get((row.task, row.seed, row.trials)))
    ]
    return Estimate.of(pairs, least=-1) if pairs else None
