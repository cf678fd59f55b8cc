"""Several evaluations as one table of methods by tasks, in Markdown and in LaTeX."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from iwr_core.common.errors import require
from iwr_core.evaluation.analysis import Analysis, Pair, Result
from iwr_core.evaluation.statistics import ALPHA, Score, holm, unpaired

_PARTIAL_FROM = 3  # sub-goals. A pick and a place alone get no column for partial success.
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After the end of a row, [ and * would be read as its options.
    "]": "{]}",
    "*": "{*}",
}


@dataclass
class _Cell:
    parts: list[tuple[Analysis, Result]] = field(default_factory=list)

    @property
    def score(self) -> Score:
        scores = [result.score for _, result in self.parts]
        return Score(sum(s.successes for s in scores), sum(s.trials for s in scores))

    @property
    def partial(self) -> str:
        trials = [(a, trial) for a, result in self.parts for trial in result.trials.values()]
        possible = sum(len(analysis.plan.task.stages) for analysis, _ in trials)
        return f"{sum(trial.verdict.reached for _, trial in trials)}/{possible}"

    def p_against(self, other: "_Cell") -> float:
        (analysis, a), (its_analysis, b), *more = self.parts + other.parts
        if analysis is its_analysis and not more:
            return Pair(a, b).p_value(anytime=bool(analysis.anytime_because))
        return unpaired(self.score, other.score)

    def interleaved_with(self, other: "_Cell") -> bool:
        mine, its = ({(id(a), r.entrant.round) for a, r in cell.parts} for cell in (self, other))
        return mine == its


@dataclass(frozen=True)
class _Text:
    text: str
    bold: bool = False
    marks: str = ""


class Table:
    def __init__(self, analyses: Mapping[Path, Analysis], rows: Mapping[str, str]) -> None:
        """`analyses` by their folders. `rows` renames a run's or a method's row."""
        columns: dict[str, dict[str, _Cell]] = defaultdict(lambda: defaultdict(_Cell))
        methods: dict[str, None] = {}
        sources: dict[tuple[str, str, int], Path] = {}
        for path, analysis in analyses.items():
            plan = analysis.plan
            title = plan.task.name + (" (simulated)" if plan.simulated else "")
            for result in analysis.results:
                first = sources.setdefault((title, result.entrant.weights, plan.seed), path)
                require(
                    first == path or not plan.simulated,
                    f"{first.name} and {path.name} ran {result.name} on the same simulated scenes, "
                    "which would count twice. Name the evaluations to merge, without one of these.",
                )
                method = rows.get(result.name) or rows.get(result.method) or result.method
                columns[title][method].parts.append((analysis, result))
                methods[method] = None
        self._notes = ["Successes of trials, with 95% Wilson intervals. The highest is bold."]
        self._rows = [[_Text(text)] for text in ("Method", *methods)]
        for title, cells in columns.items():
            self._add_column(title, dict(cells))

    def _add_column(self, title: str, cells: dict[str, _Cell]) -> None:
        best = max(cells, key=lambda method: cells[method].score.rate)
        pairs = list(itertools.combinations(cells, 2))
        p_values = holm([cells[a].p_against(cells[b]) for a, b in pairs])
        differ = [set(pair) for pair, p in zip(pairs, p_values, strict=True) if p <= ALPHA]
        texts = {}
        for method, cell in cells.items():
            (low, high), score, marks = cell.score.interval, cell.score, ""
            if {method, best} in differ:
                marks += "a"
                self._note(f"a: Shown to differ from the highest (exact test, Holm, {ALPHA:.0%}).")
            if not cell.interleaved_with(cells[best]):
                marks += "b"
                self._note("b: Not interleaved with the highest.")
            if len(cell.parts) > 1:
                names = ", ".join(dict.fromkeys(result.name for _, result in cell.parts))
                self._note(f"{method} at {title} pools {len(cell.parts)} sets of trials: {names}.")
            text = f"{score.successes}/{score.trials} ({low * 100:.0f} to {high:.0%})"
            texts[method] = _Text(
                text, len(cells) > 1 and score.rate == cells[best].score.rate, marks
            )
        tasks = {analysis.plan.task for cell in cells.values() for analysis, _ in cell.parts}
        if len(tasks) > 1:
            self._note(f"The evaluations of {title} had different task files.")
        if max(len(task.stages) for task in tasks) >= _PARTIAL_FROM:
            self._note("Partial: sub-goals reached, of those possible.")
            self._fill(f"{title}, partial", {m: _Text(cell.partial) for m, cell in cells.items()})
        self._fill(title, texts)

    def _note(self, text: str) -> None:
        self._notes += [text] * (text not in self._notes)

    def _fill(self, title: str, texts: dict[str, _Text]) -> None:
        self._rows[0].append(_Text(title))
        for row in self._rows[1:]:
            row.append(texts.get(row[0].text, _Text("")))

    def _cells(self, escape: Callable[[str], str], bold: str, raised: str) -> list[list[str]]:
        def written(cell: _Text) -> str:
            text = escape(" ".join(cell.text.split()))
            return (bold % text if cell.bold else text) + (cell.marks and raised % cell.marks)

        return [[written(cell) for cell in row] for row in self._rows]

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", text)

        head, *body = self._cells(escape, "**%s**", "<sup>%s</sup>")
        lines = [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body)]
        return "\n".join([*lines, "", *map(escape, self._notes), ""])

    def latex(self) -> str:
        """It needs the package booktabs."""

        def escape(text: str) -> str:
            return "".join(_LATEX.get(char, char) for char in " ".join(text.split()))

        cells = self._cells(escape, r"\textbf{%s}", r"\textsuperscript{%s}")
        head, *body = (" & ".join(row) + r" \\" for row in cells)
        return "\n".join(
            [
                r"\begin{table} % \usepackage{booktabs}",
                r"\centering",
                rf"\caption{{{escape(' '.join(self._notes))}}}",
                rf"\begin{{tabular}}{{l{'c' * (len(cells[0]) - 1)}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
                r"\end{tabular}",
                r"\end{table}",
                "",
            ]
        )
