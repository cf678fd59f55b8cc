"""Whether a policy predicts its demos, which tells a fault in training from one in running."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from iwr_core.common.errors import require
from iwr_core.common.progress import progress
from iwr_core.data.episode import Episode
from iwr_core.data.labels import LABEL_KIND
from iwr_core.policy.inference import Policy
from iwr_core.reports.predictions import write_plot

MAX_DEMOS = 5


def compare(policy: Policy, demos: Sequence[Episode], out: Path, title: str) -> dict[str, float]:
    """Plots the chunks that the policy would execute. The errors are means over the steps."""
    require(
        policy.checkpoint.label_kind == LABEL_KIND,
        "`iwr predict` plots a WidowX's actions, and this policy has others.",
    )
    demos, stride = demos[:MAX_DEMOS], policy.checkpoint.config.execution.executed_steps
    chunks = []
    with progress("Predicting", sum(map(len, demos))) as advance:
        for demo in demos:
            for step in range(0, len(demo), stride):
                seen = range(max(0, step + 1 - policy.history), step + 1)
                frames = [{name: demo.frame(t, name) for name in demo.cameras} for t in seen]
                chunks.append(
                    policy.predict(frames, demo.states[seen])[: min(stride, len(demo) - step)]
                )
                advance(len(chunks[-1]))
    predicted, demonstrated = np.vstack(chunks), np.vstack([demo.actions for demo in demos])
    starts = np.array([0, *itertools.accumulate(map(len, demos[:-1]))])
    write_plot(out, title, demonstrated, predicted, starts)
    return {
        "error_m": float(np.linalg.norm((predicted - demonstrated)[:, :3], axis=1).mean()),
        "motion_m": float(np.linalg.norm(demonstrated[:, :3], axis=1).mean()),
        "gripper_agreement": float((predicted[:, 6] == demonstrated[:, 6]).mean()),
    }
