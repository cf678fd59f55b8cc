"""A plot of predicted against demonstrated actions."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from iwr_core.data.labels import ACTION_NAMES
from iwr_core.reports.page import save_plot

_UNITS = [("mm", 1000.0)] * 3 + [("degrees", 180 / np.pi)] * 3 + [("1 is open", 1.0)]


def write_plot(
    path: Path, title: str, demonstrated: np.ndarray, predicted: np.ndarray, starts: np.ndarray
) -> None:
    """Both are (steps, 7). `starts` are the steps at which each demo begins."""
    figure = Figure(figsize=(12, 10), layout="constrained")
    rows = figure.subplots(len(ACTION_NAMES), sharex=True)
    for axes, name, (unit, scale), wanted, got in zip(
        rows, ACTION_NAMES, _UNITS, demonstrated.T, predicted.T, strict=True
    ):
        axes.plot(wanted * scale, color="#9aa3ad", linewidth=3, label="demonstrated")
        axes.plot(got * scale, color="#c2410c", linewidth=1, label="predicted")
        for start in starts[1:]:
            axes.axvline(start - 0.5, color="#d5d9de", linewidth=1)
        axes.set_ylabel(f"{name}\n({unit})")
        axes.spines[["top", "right"]].set_visible(False)
    rows[0].set_title(title, loc="left", parse_math=False)
    rows[-1].set_xlabel("step, through the demos in turn")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    save_plot(path, figure, dpi=110)
