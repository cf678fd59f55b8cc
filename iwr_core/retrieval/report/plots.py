"""The plots of the retrieval report."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from iwr_core.reports.findings import Retrieval, Vectors, spread
from iwr_core.reports.page import BLUE, GREEN, GREY, ORANGE, PLOT_WIDTH_IN, RED
from iwr_core.retrieval.relevance import KINDS

_COLOURS = dict(zip(KINDS, (GREEN, BLUE, RED), strict=True))  # as in the paper
_LEADING_TASKS = 12
_MAP_POINTS = 4000


def _figure(height_in: float) -> Figure:
    return Figure((PLOT_WIDTH_IN, height_in), layout="constrained")


def scores(retrieval: Retrieval, about: str) -> Figure:
    figure = _figure(2.8)
    axes, score, kept = figure.subplots(), retrieval.score, retrieval.kept
    low, high = min(np.quantile(score, 0.05), score[kept].min()), score.max()
    edges = np.histogram_bin_edges([low, high], 80)
    parts, names = [score[kept], score[~kept]], ["kept", "not kept"]
    axes.hist(parts, edges.tolist(), stacked=True, color=[BLUE, GREY], label=names)
    if not kept.all() and (cut := score[kept].min()) >= score[~kept].max():
        axes.axvline(cut, color="black", linewidth=1, label=f"the cut, at {cut:.3g}")
    hidden = f" ({below:,} steps lie further left)" if (below := (score < low).sum()) else ""
    axes.set(xlabel=textwrap.fill(f"score: {about}{hidden}", 48), ylabel="steps")
    axes.legend(frameon=False)
    return figure


def _panels(retrieval: Retrieval, height: float) -> tuple[Figure, list[tuple[Axes, np.ndarray]]]:
    """Axes for each rule, with each step's share of that rule's selection."""
    figure, picks = _figure(height), retrieval.picks
    row = figure.subplots(1, len(picks), sharex=True, sharey=True, squeeze=False)[0]
    for axes, rule in zip(row, picks, strict=True):
        own = "\n(this run)" if rule == retrieval.config.rule else ""
        axes.set_title(
            rule.upper() + own, loc="left", fontsize=9, fontweight="bold" if own else None
        )
        axes.tick_params(labelsize=9)
    if retrieval.step_kinds is not None:
        keys = [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure, [(a, c / c.sum()) for a, c in zip(row, picks.values(), strict=True)]


def _in_percent(axis: Axis, ticks: int) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1, 0))


def _by_kind(kinds: np.ndarray | None, shares: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if kinds is None:
        return [(BLUE, shares)]
    return [(colour, shares * (kinds == kind)) for kind, colour in _COLOURS.items()]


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
        left = np.zeros(len(labels))
        for colour, part in _by_kind(kinds, shares):
            axes.barh(
                at, width := np.bincount(rows[task], part, len(labels)), left=left, color=colour
            )
            left = left + width
        axes.plot(np.bincount(rows[task]) / len(task), at, "|", color="black", markersize=13)
        _in_percent(axes.xaxis, 2)
    panels[0][0].set_yticks(at, labels, parse_math=False)
    panels[0][0].invert_yaxis()
    return figure


def by_time(retrieval: Retrieval) -> Figure:
    figure, panels = _panels(retrieval, 2.8)
    at = np.arange(1, 11)
    for axes, shares in panels:
        bottom = np.zeros(10)
        for colour, part in _by_kind(retrieval.step_kinds, shares):
            axes.bar(
                at, height := np.bincount(retrieval.tenth, part, 10), bottom=bottom, color=colour
            )
            bottom = bottom + height
        axes.axhline(0.1, color="black", linewidth=0.8)
        axes.set(xticks=[1, 5, 10], xlabel="tenth")
        _in_percent(axes.yaxis, 5)
    return figure


def chart(retrieval: Retrieval, vectors: Vectors) -> Figure:
    """On the two directions in which the demos and as many of the prior's steps vary most."""
    demos, prior = vectors.demos.points, vectors.prior.points
    both = np.vstack(
        [demos[spread(len(demos), 500)], prior[spread(len(prior), min(500, len(demos)))]]
    )
    middle = both.mean(axis=0, dtype=float)
    directions = np.zeros((2, len(middle)))
    directions[: len(middle)] = np.linalg.svd(both - middle, full_matrices=False)[2][:2]
    figure = _figure(4.2)
    axes = figure.subplots()
    for name, marked, colour in (
        ("not kept", ~retrieval.kept, GREY),
        ("kept", retrieval.kept, BLUE),
    ):
        rows = np.flatnonzero(marked)[spread(int(marked.sum()), _MAP_POINTS)]
        x, y = directions @ (prior[rows] - middle).T
        axes.scatter(
            x,
            y,
            s=5 if len(prior) > 2000 else 12,
            color=colour,
            alpha=0.6,
            linewidths=0,
            label=name,
        )
    x, y = directions @ (demos - middle).T
    axes.scatter(x, y, s=12, color=ORANGE, edgecolors="black", linewidths=0.4, label="demos")
    first = retrieval.demos.step == 0
    axes.scatter(
        x[first], y[first], s=45, color=ORANGE, marker="^", edgecolors="black", label="their starts"
    )
    axes.set(xticks=[], yticks=[])
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=1.5)
    return figure
