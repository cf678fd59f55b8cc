"""An evaluation's plots. Each function returns None where it has nothing to show."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from iwr_core.common.reporting.page import GREY, PLOT_WIDTH_IN, plot_url, save_plot
from iwr_core.evaluation.drift import MAX_SHIFT
from iwr_core.evaluation.statistics.analysis import Analysis, Result
from iwr_core.evaluation.statistics.scores import ALPHA, Score

_LABELLED_CONDITIONS = 30
_SHIFT = "Camera shift\n(% of image)"
_STYLE: Any = {
    "text.parse_math": False,  # Otherwise a $ in a user's text would start a formula.
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "font.size": 9,
    "legend.frameon": False,
}


def draw_all(analysis: Analysis, folder: Path) -> dict[str, str]:
    """Saves each plot in `folder` as a PDF, and returns each as a data URL, by its name."""
    urls = {}
    with matplotlib.rc_context(_STYLE):
        for plot in (success, subgoals, conditions, evidence, motion, drift):
            if figure := plot(analysis):
                urls[plot.__name__] = plot_url(figure)
                save_plot(folder / f"{plot.__name__}.pdf", figure)
    return urls


def _figure(analysis: Analysis, height_in: float, title: str) -> Figure:
    figure = Figure((PLOT_WIDTH_IN, height_in), layout="constrained")
    simulated = ", simulated" if analysis.plan.simulated else ""
    figure.suptitle(f"{title}\n({_short(analysis.plan.task.name)}{simulated})", fontsize=10)
    return figure


def _short(text: str) -> str:
    return text if len(text) <= 32 else f"{text[:15]}…{text[-16:]}"


def _name(result: Result) -> str:
    late = "\n(added later)" if result.policy.round else ""
    return textwrap.fill(_short(result.name), 17) + late


def _rows(axes: Any, results: list[Result]) -> None:
    axes.set_yticks(range(len(results)), [_name(result) for result in results])
    axes.set_ylim(len(results) - 0.5, -0.5)


def _errors(scores: list[Score]) -> np.ndarray:
    return np.abs(np.array([np.subtract(score.interval, score.rate) for score in scores]).T)


def success(analysis: Analysis) -> Figure:
    results = analysis.results
    figure = _figure(analysis, 0.9 + 0.45 * len(results), "Success, with 95% intervals")
    axes, scores = figure.subplots(), [result.score for result in results]
    colours = [f"C{row}" for row in range(len(results))]
    rates = [score.rate for score in scores]
    axes.barh(range(len(results)), rates, 0.6, xerr=_errors(scores), color=colours, capsize=3)
    for row, score in enumerate(scores):
        axes.text(1.02, row, f"{score.successes}/{score.trials}", va="center")
    _rows(axes, results)
    axes.set_xlim(0, 1.005)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def subgoals(analysis: Analysis) -> Figure | None:
    stages, results = analysis.plan.task.stages, analysis.results
    if len(stages) < 2:
        return None
    height_in = 1.0 + len(stages) * max(0.5, 0.15 * len(results)) + 0.2 * len(results)
    figure = _figure(analysis, height_in, "Trials that reached each sub-goal, with 95% intervals")
    axes, width = figure.subplots(), 0.8 / len(results)
    bars: list[Any] = []
    for index, result in enumerate(results):
        scores = [result.reaching(count) for count in range(1, len(stages) + 1)]
        places = np.arange(len(stages)) - 0.4 + (index + 0.5) * width
        rates = [score.rate for score in scores]
        bars.append(axes.barh(places, rates, width * 0.9, xerr=_errors(scores), capsize=2))
    axes.set_yticks(range(len(stages)), [textwrap.fill(s, 20, max_lines=3) for s in stages])
    axes.invert_yaxis()
    axes.set_xlim(0, 1.02)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(bars, [_name(result) for result in results], loc="outside lower center", ncols=2)
    return figure


def conditions(analysis: Analysis) -> Figure:
    results, count = analysis.results, analysis.conditions
    stages = len(analysis.plan.task.stages)
    figure = _figure(analysis, 1.1 + 0.45 * len(results), f"Sub-goals reached, of {stages}")
    axes, reached = figure.subplots(), np.full((len(results), count), np.nan)
    for row, result in enumerate(results):
        for condition, trial in result.trials.items():
            reached[row, condition - 1] = value = trial.verdict.reached
            if count <= _LABELLED_CONDITIONS:
                ink = "white" if value > 0.6 * stages else "black"
                axes.text(condition, row, str(value), ha="center", va="center", color=ink)
    edges = np.arange(count + 1) + 0.5, np.arange(len(results) + 1) - 0.5
    gap = 1.0 if count <= 100 else 0.0
    axes.pcolormesh(*edges, reached, cmap="Greens", vmin=-0.1, vmax=stages * 1.2, ec="w", lw=gap)
    _rows(axes, results)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.set_xlabel("Start condition")
    return figure


def evidence(analysis: Analysis) -> Figure | None:
    if not (pairs := [comparison.pair for comparison in analysis.comparisons]):
        return None
    shown = min(len(pairs), 6)  # More would not fit in the legend.
    figure = _figure(analysis, 2.7 + 0.35 * shown, "Sequential test: evidence of a difference")
    axes = figure.subplots()
    lines = [
        axes.step(range(len(p.outcomes) + 1), [1, *p.evidence], where="post")[0] for p in pairs
    ]
    labels = [f"{_short(pair.a.name)}\nagainst {_short(pair.b.name)}" for pair in pairs]
    enough = axes.axhline(len(pairs) / ALPHA, color=GREY, linestyle="--")
    axes.set(yscale="log", xlabel="Start conditions completed", ylabel="E-value")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    keys = [*lines[:shown], enough], [*labels[:shown], "significance threshold"]
    figure.legend(*keys, loc="outside lower center")
    return figure


def motion(analysis: Analysis) -> Figure:
    results = analysis.results
    figure = _figure(analysis, 1.4 + 0.45 * len(results), "Each trial, and the median")
    left, right = figure.subplots(1, 2, sharey=True)
    for row, result in enumerate(results):
        times_s = result.measured("duration_s", successes_only=True)
        for axes, values in ((left, times_s), (right, result.measured("smoothness"))):
            if values:
                spread = row + np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                axes.scatter(values, spread, 12, color=f"C{row}", alpha=0.7, linewidths=0)
                axes.vlines(np.median(values), row - 0.33, row + 0.33, color="black")
    _rows(left, results)
    left.set(xlabel="Time to success\n(s)", xlim=(0, None))
    right.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    right.margins(x=0.15)
    right.set_xlabel("SPARC (nearer 0\nis smoother)")
    return figure


def drift(analysis: Analysis) -> Figure | None:
    trials = list(analysis.log.trials.values())
    series: dict[str, list[Any]] = {
        "Max. latency\n(ms)": [t.end and t.end.latency_s and 1e3 * t.end.latency_s for t in trials],
        "Limit hits": [t.end and t.end.limit_hits for t in trials],
        _SHIFT: [t.start.drift and 100 * t.start.drift.shift for t in trials],
        "Brightness\n(% change)": [t.start.drift and 100 * t.start.drift.light for t in trials],
    }
    series = {name: values for name, values in series.items() if set(values) - {None}}
    if not series:
        return None
    figure = _figure(analysis, 0.9 + 1.2 * len(series), "The rig over time")
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        axes.plot([t.start.number for t in trials], np.array(values, float), ".", color="#444")
        axes.axhline(100 * MAX_SHIFT * (name == _SHIFT), color=GREY, linestyle="--", lw=0.8)
        axes.set_ylabel(name)
        axes.set_ylim(top=max(1.0, axes.get_ylim()[1]))
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panels[-1].set_xlabel("Trial")
    figure.align_ylabels()
    return figure
