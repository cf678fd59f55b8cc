"""Compares a policy's actions with its demos', to tell training faults from deployment faults."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from iwr_core.common.progress import progress
from iwr_core.common.reporting.page import save_plot
from iwr_core.data.episode import Episode
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.evaluation.preflight import predicted_along
from iwr_core.policy.protocol import Policy

MAX_DEMOS = 5
_UNITS = [("mm", 1000.0)] * 3 + [("degrees", 180 / np.pi)] * 3 + [("1 is open", 1.0)]


def compare(
    policy: Policy, stride: int, demos: Sequence[Episode], out: Path, title: str
) -> dict[str, float]:
    """Plots the chunks that the policy would execute. The errors are means over the steps."""
    demos, chunks = demos[:MAX_DEMOS], []
    with progress("Predicting", sum(map(len, demos))) as advance:
        for demo in demos:
            for chunk in predicted_along(policy, demo, stride):
                chunks.append(chunk)
                advance(len(chunk))
    predicted, demonstrated = np.vstack(chunks), np.vstack([demo.actions for demo in demos])
    boundaries = np.cumsum([len(demo) for demo in demos[:-1]])
    save_plot(out, _plot(title, demonstrated, predicted, boundaries), dpi=110)
    return {
        "error_m": float(np.linalg.norm((predicted - demonstrated)[:, :3], axis=1).mean()),
        "motion_m": float(np.linalg.norm(demonstrated[:, :3], axis=1).mean()),
        "gripper_agreement": float((predicted[:, 6] == demonstrated[:, 6]).mean()),
    }


def _plot(title: str, labels: np.ndarray, predicted: np.ndarray, boundaries: np.ndarray) -> Figure:
    """The actions are (steps, 7). `boundaries` are the steps at which a further demo begins."""
    figure = Figure(figsize=(12, 10), layout="constrained")
    rows = figure.subplots(len(ACTION_NAMES), sharex=True)
    for column, (unit, scale) in enumerate(_UNITS):
        axes = rows[column]
        axes.plot(labels[:, column] * scale, color="#9aa3ad", linewidth=3, label="demonstrated")
        axes.plot(predicted[:, column] * scale, color="#c2410c", linewidth=1, label="predicted")
        for step in boundaries:
            axes.axvline(step - 0.5, color="#d5d9de", linewidth=1)
        axes.set_ylabel(f"{ACTION_NAMES[column]}\n({unit})")
    rows[0].set_title(title, loc="left", parse_math=False)
    rows[-1].set_xlabel("step, through the demos in turn")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    return figure
