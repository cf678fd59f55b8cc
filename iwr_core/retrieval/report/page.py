"""The retrieval report: one page that says whether a selection is worth training on."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import logger
from iwr_core.common.reporting.page import data_url, plot_url, write_page
from iwr_core.data import pixels
from iwr_core.data.store.steps import Steps
from iwr_core.retrieval.phases import PHASES
from iwr_core.retrieval.relevance import RELEVANT
from iwr_core.retrieval.report import plots
from iwr_core.retrieval.report.contact_sheet import evenly_spaced, thumbnail
from iwr_core.retrieval.report.findings import Phase, Retrieval

_SHOWN = 5  # The number of kept steps that are pictured for each phase.


def write_report(
    path: Path, retrieval: Retrieval, task: str, method: str, warned: Sequence[str]
) -> None:
    """Logs the selection's warnings, and shows them with those that scoring logged, `warned`."""
    found = list(retrieval.warnings())
    for warning in found:
        logger.warning(warning)
    demos, prior, kept = retrieval.demos, retrieval.prior, retrieval.kept
    figures = {"tasks": plots.by_task(retrieval), "time": plots.by_time(retrieval)}
    if retrieval.vectors:
        figures["scores"] = plots.scores(retrieval)
        figures["map"] = plots.projection(retrieval, retrieval.vectors)
    write_page(
        path,
        "retrieval/report/retrieval.html",
        task=task,
        method=method,
        demos=demos,
        prior=prior,
        simulated=demos.entries[0].rig == "sim",
        warnings=[text[0].upper() + text[1:] for text in dict.fromkeys([*found, *warned])],
        kept=int(kept.sum()),
        draws=int(retrieval.copies.sum()),
        episodes=len(np.unique(prior.episode[kept])),
        effective_size=retrieval.effective_size,
        relevant=None if retrieval.step_kinds is None else retrieval.share(RELEVANT),
        phase_count=PHASES,
        phases=retrieval.phases,
        pictures=[_pictures(retrieval, phase) for phase in retrieval.phases],
        tasks=_tasks(retrieval),
        plots={name: plot_url(figure) for name, figure in figures.items()},
    )


def _pictures(retrieval: Retrieval, phase: Phase) -> list[dict[str, Any]]:
    """Returns a step of the first demo, followed by some of the phase's kept steps."""
    _, firsts = np.unique(retrieval.prior.episode[phase.kept], return_index=True)
    ranked = phase.kept[np.sort(firsts)] if len(firsts) >= _SHOWN else phase.kept
    kept = (_step(retrieval.prior, index) for index in evenly_spaced(ranked, _SHOWN))
    return [_step(retrieval.demos, phase.demo_step), *kept]


def _step(steps: Steps, index: int) -> dict[str, Any]:
    entry = steps.entries[steps.episode[index]]
    image = data_url(pixels.encode(thumbnail(steps, index)), "image/jpeg")
    return {"image": image, "entry": entry, "step": int(steps.step[index])}


def _tasks(retrieval: Retrieval, most: int = 100) -> list[tuple[str, int]]:
    prior, counts = retrieval.prior, Counter[str]()
    for entry, count in zip(prior.entries, np.bincount(prior.episode, retrieval.kept), strict=True):
        counts[entry.instruction] += int(count)
    return (+counts).most_common(most)
