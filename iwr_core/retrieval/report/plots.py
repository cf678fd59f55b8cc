"""The plots of the retrieval report."""

import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from iwr_core.common.reporting.page import BLUE, GREEN, GREY, ORANGE, PLOT_WIDTH_IN, RED
from iwr_core.retrieval.relevance import KINDS
from iwr_core.retrieval.report.findings import Retrieval, Vectors, subsample
from iwr_core.retrieval.rules import BY_RANK, RULES, WEIGHT

_COLOURS = dict(zip(KINDS, (GREEN, BLUE, RED), strict=True))  # The paper's colours.
_LEADING_TASKS = 12
_MAP_POINTS = 4000


def _figure(height_in: float) -> Figure:
    return Figure((PLOT_WIDTH_IN, height_in), layout="constrained")


def scores(retrieval: Retrieval) -> Figure:
    figure, rule = _figure(2.8), retrieval.config.rule
    axes, score, kept = figure.subplots(), retrieval.score, retrieval.kept
    about = f"score: {RULES[rule].about}"
    if rule == BY_RANK:  # Ranks are spread evenly, so the weights behind them are shown.
        score, about = retrieval.log_weights, f"{WEIGHT}, by which each phase is ranked"
    low, high = min(np.quantile(score, 0.05), score[kept].min()), score.max()
    edges = np.histogram_bin_edges([low, high], 80)
    parts, names = [score[kept], score[~kept]], ["kept", "not kept"]
    axes.hist(parts, edges.tolist(), stacked=True, color=[BLUE, GREY], label=names)
    if not kept.all() and (cut := score[kept].min()) >= score[~kept].max():
        axes.axvline(cut, color="black", linewidth=1, label=f"threshold, at {cut:.3g}")
    hidden = f" ({below:,} steps lie further left)" if (below := (score < low).sum()) else ""
    axes.set(xlabel=textwrap.fill(f"{about}{hidden}", 48), ylabel="steps")
    axes.legend(frameon=False)
    return figure


def _panels(retrieval: Retrieval, height: float) -> tuple[Figure, list[tuple[Axes, np.ndarray]]]:
    """Returns a figure, and for each rule its axes and each step's share of its selection."""
    figure, picks = _figure(height), retrieval.picks
    row = figure.subplots(1, len(picks), sharex=True, sharey=True, squeeze=False)[0]
    for axes, rule in zip(row, picks, strict=True):
        own = "\n(this run)" if rule == retrieval.config.rule else ""
        bold = "bold" if own else None
        axes.set_title(rule.upper() + own, loc="left", fontsize=9, fontweight=bold)
        axes.tick_params(labelsize=9)
    if retrieval.step_kinds is not None:
        keys = [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure, [(a, c / c.sum()) for a, c in zip(row, picks.values(), strict=True)]


def _in_percent(axis: Axis, ticks: int) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1, 0))


def _stacked(
    bins: np.ndarray, count: int, shares: np.ndarray, kinds: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """Yields the lengths, starts and colour of `count` bars, for each kind of label."""
    starts = np.zeros(count)
    for kind, colour in ({None: BLUE} if kinds is None else _COLOURS).items():
        lengths = np.bincount(bins, shares * (kinds == kind), count)
        yield lengths, starts, colour
        starts = starts + lengths


def by_task(retrieval: Retrieval) -> Figure:
    prior = retrieval.prior
    texts = [" ".join(e.instruction.lower().split()) or "(no instruction)" for e in prior.entries]
    names, numbers = np.unique(np.array(texts, object), return_inverse=True)
    task = numbers[prior.episode]
    totals = sum(np.bincount(task, c / c.sum(), len(names)) for c in retrieval.picks.values())
    leading = np.argsort(-totals, kind="stable")[:_LEADING_TASKS]
    rows = np.full(len(names), len(leading))
    rows[leading] = np.arange(len(leading))
    labels = [textwrap.fill(names[n], 24, max_lines=2, placeholder="…") for n in leading]
    labels += [f"{len(names) - len(leading):,} others"] * (len(names) > len(leading))
    kinds = None if retrieval.episode_kinds is None else retrieval.episode_kinds[prior.episode]
    figure, panels = _panels(retrieval, 1.3 + 0.36 * len(labels))
    at = np.arange(len(labels))
    for axes, shares in panels:
        for widths, lefts, colour in _stacked(rows[task], len(labels), shares, kinds):
            axes.barh(at, widths, left=lefts, color=colour)
        axes.plot(np.bincount(rows[task]) / len(task), at, "|", color="black", markersize=13)
        _in_percent(axes.xaxis, 2)
    panels[0][0].set_yticks(at, labels, parse_math=False)
    panels[0][0].invert_yaxis()
    return figure


def by_time(retrieval: Retrieval) -> Figure:
    figure, panels = _panels(retrieval, 2.8)
    for axes, shares in panels:
        for heights, bottoms, colour in _stacked(retrieval.tenth, 10, shares, retrieval.step_kinds):
            axes.bar(range(1, 11), heights, bottom=bottoms, color=colour)
        axes.axhline(0.1, color="black", linewidth=0.8)
        axes.set(xticks=[1, 5, 10], xlabel="tenth")
        _in_percent(axes.yaxis, 5)
    return figure


def projection(retrieval: Retrieval, vectors: Vectors) -> Figure:
    """Plots the vectors on two principal components, fitted to equally many of each set."""
    demos, prior = vectors.demos.points, vectors.prior.points
    count = min(500, len(demos))
    both = np.vstack([demos[subsample(len(demos), count)], prior[subsample(len(prior), count)]])
    middle = both.mean(axis=0, dtype=float)
    directions = np.zeros((2, len(middle)))
    directions[: len(middle)] = np.linalg.svd(both - middle, full_matrices=False)[2][:2]
    figure = _figure(4.2)
    axes, kept, size = figure.subplots(), retrieval.kept, 5 if len(prior) > 2000 else 12
    for name, marked, colour in (("not kept", ~kept, GREY), ("kept", kept, BLUE)):
        rows = np.flatnonzero(marked)[subsample(int(marked.sum()), _MAP_POINTS)]
        x, y = directions @ (prior[rows] - middle).T
        axes.scatter(x, y, s=size, color=colour, alpha=0.6, linewidths=0, label=name)
    x, y = directions @ (demos - middle).T
    axes.scatter(x, y, s=12, color=ORANGE, edgecolors="black", linewidths=0.4, label="demos")
    x, y = (values[retrieval.demos.step == 0] for values in (x, y))
    axes.scatter(x, y, s=45, color=ORANGE, marker="^", edgecolors="black", label="demo starts")
    axes.set(xticks=[], yticks=[])
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=1.5)
    return figure
