"""Merges evaluations into one table of methods by tasks, in Markdown and in LaTeX."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from iwr_core.common.progress import counted
from iwr_core.evaluation.folder import Training
from iwr_core.evaluation.statistics.analysis import Analysis, Pair, Result
from iwr_core.evaluation.statistics.scores import ALPHA, Score, holm, unpaired
from iwr_core.evaluation.trainings import training_notes, what_is_shared

_PARTIAL_FROM = 3  # A task with at least this many sub-goals gets a column for partial success.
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
        mine, its = ({(id(a), r.policy.round) for a, r in cell.parts} for cell in (self, other))
        return mine == its


@dataclass(frozen=True)
class _Text:
    text: str
    bold: bool = False
    marks: str = ""


_Part = tuple[Analysis, Result]
_TRAITS: tuple[Callable[[Training], str], ...] = (
    lambda training: f"trained for {training.task}",
    lambda training: counted(training.demos, "demo"),
    lambda training: f"prior {training.prior}",
    lambda training: f"preset {training.preset}",
    lambda training: counted(training.steps, "step"),
)


def _title_of(method: str, training: Training | None) -> str:
    """A learner's own embedding is not named twice. A fine-tuned run may have seen a prior."""
    if not (training and training.learner):
        return method
    words = {"all": "whole-prior"}
    if training.details and not training.details.start:
        words["bc"] = "no-prior"
    return f"{words.get(method, method).removeprefix(f'{training.learner}-')} ({training.learner})"


def _suffixes(parts: list[_Part], trainings: Mapping[str, Training]) -> list[str]:
    """Returns a suffix for each row's title that says how its training differs, seeds aside."""
    each = [trainings.get(result.policy.weights) for _, result in parts]
    known = [training for training in each if training]
    if len({training.recipe for training in known}) < 2:
        return [""] * len(parts)
    differing = [trait for trait in _TRAITS if len(set(map(trait, known))) > 1]
    words = {t.recipe: "".join(f", {trait(t)}" for trait in differing) for t in known}
    uses, titles = Counter(words.values()), dict[str, str]()
    suffixes = []
    for training, (_, result) in zip(each, parts, strict=True):
        recipe = training.recipe if training else result.name
        traits = words.get(recipe, "")  # If that is ambiguous, the recipe's first run is named too.
        suffix = traits if traits and uses[traits] == 1 else f"{traits}, as {result.name}"
        suffixes.append(titles.setdefault(recipe, suffix))
    return suffixes


class Table:
    def __init__(
        self,
        analyses: Mapping[Path, Analysis],
        rows: Mapping[str, str],
        trainings: Mapping[str, Training],
    ) -> None:
        """`analyses` are keyed by folder. `rows` maps a run or a method to its row's title."""
        self._notes = ["Successes out of trials, with 95% Wilson intervals. The highest is bold."]
        groups: dict[tuple[str, str, bool], list[_Part]] = defaultdict(list)
        for analysis, result in self._counted_once(analyses):
            task = analysis.plan.task
            title = task.name + ", taking nothing" * task.item_is_absent
            title += " (simulated)" * analysis.plan.simulated
            own = _title_of(result.method, trainings.get(result.policy.weights))
            method = rows.get(result.name) or rows.get(result.method) or own
            groups[title, method, result.name in rows].append((analysis, result))
        columns: dict[str, dict[str, _Cell]] = defaultdict(lambda: defaultdict(_Cell))
        methods: dict[str, None] = {}
        for (title, method, placed_by_hand), parts in groups.items():
            words = _suffixes(parts, {} if placed_by_hand else trainings)
            for part, more in zip(parts, words, strict=True):
                columns[title][method + more].parts.append(part)
                methods[method + more] = None
        self._rows = [[_Text(text)] for text in ("Method", *methods)]
        for title, cells in columns.items():
            self._add_column(title, dict(cells))
        trained = []
        for title, cells in columns.items():
            each = [(m, trainings.get(r.policy.weights)) for m in cells for _, r in cells[m].parts]
            if shared := what_is_shared(each, f"The rows at {title}"):
                self._note(shared)
            for method, training in each:
                if training:  # The title has its learner, and that note has its base policy.
                    unsaid = training.has_base and not (shared and training.details)
                    trained.append((method, replace(training, learner=None, has_base=unsaid)))
        self._notes += training_notes(trained)

    def _counted_once(self, analyses: Mapping[Path, Analysis]) -> list[_Part]:
        """Drops repeats of a checkpoint on the same simulated scenes, which add no evidence."""
        sets: dict[object, list[tuple[Path, Result]]] = defaultdict(list)
        for path, analysis in analyses.items():
            plan = analysis.plan
            scenes = (
                (plan.task.name, plan.task.item_is_absent, plan.seed) if plan.simulated else path
            )
            for result in analysis.results:
                sets[scenes, result.policy.weights].append((path, result))
        parts = []
        for alike in sets.values():  # The longest counts. Of equally long ones, the oldest does.
            alike.sort(key=lambda s: (-s[1].score.trials, analyses[s[0]].log.revisions[0].time))
            (path, result), *repeats = alike
            parts.append((analyses[path], result))
            for other, repeat in repeats:
                self._note(
                    f"Left out: {repeat.name} in {other.name}, with {repeat.score.successes}/"
                    f"{repeat.score.trials}. {path.name} ran that checkpoint on the same simulated "
                    "scenes, which would count twice."
                )
        return parts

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
                self._note(f"a: Significantly below the highest (exact test, Holm, {ALPHA:.0%}).")
            if not cell.interleaved_with(cells[best]):
                marks += "b"
                self._note("b: Not interleaved with the highest.")
            if len(cell.parts) > 1:
                names = ", ".join(dict.fromkeys(result.name for _, result in cell.parts))
                self._note(f"{method} at {title} pools {len(cell.parts)} sets of trials: {names}.")
            text = f"{score.successes}/{score.trials} ({low * 100:.0f} to {high:.0%})"
            highest = len(cells) > 1 and score.rate == cells[best].score.rate
            texts[method] = _Text(text, highest, marks)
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
        """The output needs the LaTeX package booktabs."""

        def escape(text: str) -> str:
            return "".join(_LATEX.get(char, char) for char in " ".join(text.split()))

        cells = self._cells(escape, r"\textbf{%s}", r"\textsuperscript{%s}")
        head, *body = (" & ".join(row) + r" \\" for row in cells)
        lines = [
            r"\begin{table} % \usepackage{booktabs}",
            r"\centering",
            rf"\caption{{{escape(' '.join(self._notes))}}}",
            rf"\begin{{tabular}}{{l{'c' * (len(cells[0]) - 1)}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
