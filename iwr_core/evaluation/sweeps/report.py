"""A sweep's rows as the paper's table of methods by tasks, and as a plot."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from iwr_core.common.reporting.page import BLUE, GREY, save_plot
from iwr_core.evaluation.sweeps.rows import (
    NOTES,
    Estimate,
    Row,
    difference,
    one_for_each_run,
    success,
)

_PANELS_ACROSS = 5
_MOST_COLUMNS = 12  # A wider table is turned, to have a row for each task.


class Grid:
    def __init__(
        self, rows: Sequence[Row], tasks: Sequence[str], methods: Sequence[str], reference: str
    ) -> None:
        self._rows, self._reference = rows, reference
        self._tasks = [task for task in tasks if any(row.task == task for row in rows)]
        self._methods = [method for method in methods if any(r.method == method for r in rows)]

    def _runs(self, method: str, task: str | None, best: bool = False) -> list[Row]:
        rows = (r for r in self._rows if r.method == method and task in (r.task, None))
        return one_for_each_run(rows, best)

    def _table(self, first: str, columns: Sequence[str], rows: dict[str, list[str]]) -> list[str]:
        lines = [[first, *columns], ["---"] * (1 + len(columns))]
        lines += [[name, *cells] for name, cells in rows.items()]
        if len(columns) > _MOST_COLUMNS:
            head, *body = map(list, zip(lines[0], *lines[2:], strict=True))
            head[0] = "Task" if first == "Method" else f"Task ({first})"
            lines = [head, ["---"] * len(head), *body]
        return ["| " + " | ".join(line).replace("_", "\\_") + " |" for line in lines] + [""]

    def _successes(self, best: bool) -> list[str]:
        def cell(runs: list[Row]) -> str:
            return f"{_text(success(runs))}, n = {len(runs)}" if runs else ""

        def pooled(method: str) -> list[str]:
            runs = self._runs(method, None, best)
            return [cell(runs) if {run.task for run in runs} == set(self._tasks) else ""]

        several = len(self._tasks) > 1
        rows = {
            m: [cell(self._runs(m, task, best)) for task in self._tasks] + pooled(m) * several
            for m in self._methods
        }
        return self._table("Method", self._tasks + ["Pooled"] * several, rows)

    def _coverage(self) -> list[str]:
        def cell(method: str, task: str) -> str:
            runs = [run.coverage for run in self._runs(method, task) if run.coverage is not None]
            each = f" ({', '.join(f'{run:.2f}' for run in runs)})" if runs[1:] else ""
            return f"{np.mean(runs):.2f}{each}" if runs else ""

        rows = {method: [cell(method, task) for task in self._tasks] for method in self._methods}
        if not any(map(any, rows.values())):
            return []
        about = "The best coverage in a trial, as the mean over all trials and over each run's:"
        return [about, "", *self._table("Method", self._tasks, rows)]

    def _differences(self) -> list[str]:
        def cell(method: str, task: str | None) -> str:
            found = difference(self._runs(self._reference, task), self._runs(method, task))
            if found is None:
                return ""
            spans_zero = found.low <= 0 <= found.high
            return _text(found, "+") + (", no significant difference" if spans_zero else "")

        others = [method for method in self._methods if method != self._reference]
        columns = [*self._tasks, *[None] * (len(self._tasks) > 1)]
        rows = {method: [cell(method, task) for task in columns] for method in others}
        if not any(map(any, rows.values())):
            return []
        return [
            "Differences in percentage points, paired by seed and start condition:",
            "",
            *self._table(f"{self._reference} minus", [task or "Pooled" for task in columns], rows),
        ]

    def markdown(self) -> str:
        lines = ["Simulated success of the last checkpoint in %, with 95% intervals over n runs."]
        lines += ["", *self._successes(best=False), *self._coverage(), *self._differences()]
        for method, (note, meaning) in itertools.product(self._methods, NOTES.items()):
            if tasks := {row.task: None for row in self._runs(method, None) if row.note == note}:
                lines += [f"{method}, on {', '.join(tasks)}: {meaning}.", ""]
        if len(one_for_each_run(self._rows)) < len(self._rows):
            lines += ["By the paper's rule, each run's best checkpoint, which overstates success:"]
            lines += ["", *self._successes(best=True)]
        return "\n".join(lines)

    def plot(self, path: Path) -> None:
        down = math.ceil(len(self._tasks) / _PANELS_ACROSS)
        across = math.ceil(len(self._tasks) / down)
        size = 2 + 2.8 * across, down * (1.2 + 0.3 * len(self._methods))
        figure = Figure(size, layout="constrained")
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for unused in panels[len(self._tasks) :]:
            unused.remove()
        for axes, task in zip(panels, self._tasks, strict=False):
            for y, method in enumerate(self._methods):
                if runs := self._runs(method, task):
                    mean, low, high = 100 * np.array(success(runs))
                    axes.barh(y, mean, color=BLUE if method == self._reference else GREY)
                    axes.plot([low, high], [y, y], color="black", linewidth=1)
                    rates = [100 * run.wins.mean() for run in runs]
                    axes.plot(rates, [y] * len(runs), "ko", markersize=3, clip_on=False)
            axes.set(xlim=(0, 100), xlabel="simulated success, %")
            axes.set_title(task, loc="left", parse_math=False)
        panels[0].set_yticks(range(len(self._methods)), self._methods, parse_math=False)
        panels[0].invert_yaxis()
        save_plot(path, figure)


def _text(estimate: Estimate, sign: str = "") -> str:
    mean, low, high = (f"{round(100 * value):{sign}d}" for value in estimate)
    return f"{mean} ({low} to {high})"
