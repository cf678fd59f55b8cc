"""Compares a policy's actions with its demos', to tell training faults from deployment faults."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from iwr_core.common.errors import require
from iwr_core.common.progress import progress
from iwr_core.common.reporting.page import save_plot
from iwr_core.data.episode import Episode
from iwr_core.data.labels import ACTION_NAMES, LABEL_KIND
from iwr_core.policy.inference import TrainedPolicy

MAX_DEMOS = 5
_UNITS = [("mm", 1000.0)] * 3 + [("degrees", 180 / np.pi)] * 3 + [("1 is open", 1.0)]


def compare(
    policy: TrainedPolicy, demos: Sequence[Episode], out: Path, title: str
) -> dict[str, float]:
    """Plots the chunks that the policy would execute. The errors are means over the steps."""
    require(
        policy.checkpoint.label_kind == LABEL_KIND,
        "`iwr predict` plots a WidowX's actions, and this policy has others.",
    )
    demos, stride = demos[:MAX_DEMOS], policy.checkpoint.config.execution.executed_steps
    chunks = []
    with progress("Predicting", sum(map(len, demos))) as advance:
        for demo in demos:
            policy.reset()
            for step in range(0, len(demo), stride):
                seen = range(max(0, step + 1 - policy.history), step + 1)
                frames = [{name: demo.frame(t, name) for name in demo.cameras} for t in seen]
                chunk = policy.predict(frames, demo.states[seen])
                chunks.append(chunk[: min(stride, len(demo) - step)])
                advance(len(chunks[-1]))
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
