"""The retrieval report: one page that says whether a selection is worth training on."""

import io
import logging
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from iwr_core.data.steps import Steps
from iwr_core.reports import retrieval_plots as plots
from iwr_core.reports.findings import Phase, Retrieval
from iwr_core.reports.page import data_url, plot_url, write_page
from iwr_core.reports.sheet import thumbnail
from iwr_core.retrieval.phases import PHASES
from iwr_core.retrieval.relevance import RELEVANT
from iwr_core.retrieval.rules import RULES

_SHOWN = 5  # kept steps for each phase

logger = logging.getLogger(__name__)


def write_report(
    path: Path, retrieval: Retrieval, task: str, method: str, warned: Sequence[str]
) -> None:
    """`warned` is what scoring has warned of already."""
    doubts = list(retrieval.doubts())
    for doubt in doubts:
        logger.warning(doubt)
    demos, prior, kept = retrieval.demos, retrieval.prior, retrieval.kept
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The table below the plot has every script.
        pictures = {"tasks": plot_url(plots.by_task(retrieval))}
    pictures["time"] = plot_url(plots.by_time(retrieval))
    if retrieval.vectors:
        pictures["scores"] = plot_url(plots.scores(retrieval, RULES[retrieval.config.rule].about))
        pictures["map"] = plot_url(plots.chart(retrieval, retrieval.vectors))
    write_page(
        path,
        "retrieval.html",
        task=task,
        method=method,
        demos=demos,
        prior=prior,
        simulated=demos.entries[0].rig == "sim",
        doubts=[text[0].upper() + text[1:] for text in dict.fromkeys([*doubts, *warned])],
        kept=int(kept.sum()),
        draws=int(retrieval.copies.sum()),
        episodes=len(np.unique(prior.episode[kept])),
        effective_size=retrieval.effective_size,
        relevant=None if retrieval.step_kinds is None else retrieval.share(RELEVANT),
        phase_count=PHASES,
        phases=[_phase(retrieval, phase) for phase in retrieval.phases],
        tasks=_tasks(retrieval),
        plots=pictures,
    )


def _phase(retrieval: Retrieval, phase: Phase) -> dict[str, Any]:
    _, firsts = np.unique(retrieval.prior.episode[phase.kept], return_index=True)
    ranked = phase.kept[np.sort(firsts)] if len(firsts) >= _SHOWN else phase.kept
    shown = ranked[np.linspace(0, len(ranked) - 1, min(_SHOWN, len(ranked))).round().astype(int)]
    return {
        "number": phase.number,
        "count": len(phase.kept),
        "scant": phase.scant,
        "demo": _step(retrieval.demos, phase.demo_step),
        "kept": [_step(retrieval.prior, index) for index in shown],
    }


def _step(steps: Steps, index: int) -> dict[str, Any]:
    entry, file = steps.entries[steps.episode[index]], io.BytesIO()
    if entry.cameras:
        Image.fromarray(thumbnail(steps, index)).save(file, "JPEG", quality=85)
    image = data_url(file.getvalue(), "image/jpeg") if entry.cameras else None
    return {"image": image, "entry": entry, "step": int(steps.step[index])}


def _tasks(retrieval: Retrieval, most: int = 100) -> list[tuple[str, int]]:
    prior, counts = retrieval.prior, Counter[str]()
    for entry, count in zip(prior.entries, np.bincount(prior.episode, retrieval.kept), strict=True):
        counts[entry.instruction] += int(count)
    return (+counts).most_common(most)
