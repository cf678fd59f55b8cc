"""An evaluation's report: one page, a CSV file of its trials, and each plot as a PDF."""

import itertools
import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

import cv2

from iwr_core.common.files import natural
from iwr_core.common.progress import counted
from iwr_core.data import pixels
from iwr_core.evaluation.analysis import Analysis, Result
from iwr_core.evaluation.entries import FAILURES
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import Trial
from iwr_core.evaluation.statistics import ALPHA, POWER, Score
from iwr_core.reports import trial_plots
from iwr_core.reports.page import data_url, plot_url, save_plot, write_page
from iwr_core.reports.trial_sheet import write_sheet

MAX_VIDEO_BYTES = 100_000_000  # inside the page. A browser is slow to open more.
MAX_PICTURED = 200  # trials, and conditions
_THUMBNAIL_PX = 256


def write_report(folder: Folder, analysis: Analysis) -> None:
    write_sheet(folder.path / "trials.csv", analysis)
    log = analysis.log
    trials = sorted(log.trials.values(), key=lambda trial: natural(trial.label))
    results = {result.entrant.weights: result for result in analysis.results}
    write_page(
        folder.report,
        "evaluation.html",
        name=folder.name,
        analysis=analysis,
        plan=analysis.plan,
        log=log,
        trials=trials,
        result_of=results,
        cautions=_cautions(analysis),
        changes=_changes(analysis),
        opinions=_opinions(analysis),
        failures={kind: [_failed(r, kind) for r in analysis.results] for kind in FAILURES},
        plots=_plots(folder, analysis),
        videos=_videos(folder, trials),
        filmed={trial.label for trial in trials if folder.video(trial.label).is_file()},
        posters={t.label: _thumbnail(folder.first_frame(t.label)) for t in trials[:MAX_PICTURED]},
        photos=_photos(folder, analysis),
        median=_median,
        alpha=ALPHA,
        power=POWER,
    )


def _median(values: list[float], form: str, scale: float = 1) -> str:
    return format(scale * statistics.median(values), form) if values else "none"


def _failed(result: Result, kind: str) -> list[Trial]:
    return [trial for trial in result.trials.values() if trial.verdict.failure == kind]


def _cautions(analysis: Analysis) -> list[str]:
    """All that a reader should know before trusting the counts."""
    log, trials = analysis.log, analysis.log.trials.values()
    sighted = sum(trial.corrected_unblinded for trial in trials)
    drifted = sum(bool(trial.start.drift and trial.start.drift.warning) for trial in trials)
    early = max((unblinding.trials_left for unblinding in log.unblindings), default=0)
    left = analysis.trials_left
    cautions = {
        f"It is not finished: {counted(left, 'trial')} to go.": left,
        f"The results were looked at with {counted(early, 'trial')} to go.": early,
        f"{counted(sighted, 'score')} changed after the policies' names were shown.": sighted,
        f"In {counted(drifted, 'trial')}, the view had drifted from that of the demos.": drifted,
        "The plan was changed after trials had begun. The changes are listed under it.": any(
            revision.after_trials for revision in log.revisions
        ),
    }
    return [text for text, applies in cautions.items() if applies] + [
        f"{result.name} was added later. It met the same start conditions, but was not interleaved "
        "with the earlier policies or hidden among them. A change in the rig or in the scoring "
        "would count as its own."
        for result in analysis.results
        if result.entrant.round
    ]


def _changes(analysis: Analysis) -> list[str]:
    lines = []
    for old, new in itertools.pairwise(analysis.log.revisions):
        for change in new.plan.changes_since(old.plan):
            for result in analysis.results:
                change = change.replace(result.entrant.weights, result.name)
            lines.append(f"After {counted(new.after_trials, 'trial')}: {change}")
    return lines


def _opinions(analysis: Analysis) -> list[dict[str, Any]]:
    """For each second scorer: their score of each policy, and where they disagree."""
    stages, scored = len(analysis.plan.task.stages), defaultdict(list)
    for result in analysis.results:
        for trial in result.trials.values():
            for by in trial.opinions:
                scored[by].append(trial)

    def score(trials: list[Trial], by: str, result: Result) -> Score:
        own = [t.opinions[by] == stages for t in trials if t.start.policy == result.entrant.weights]
        return Score(sum(own), len(own))

    return [
        {
            "by": by,
            "trials": len(trials),
            "disputed": [trial for trial in trials if trial.opinions[by] != trial.verdict.reached],
            "scores": [score(trials, by, result) for result in analysis.results],
        }
        for by, trials in scored.items()
    ]


def _plots(folder: Folder, analysis: Analysis) -> dict[str, str]:
    urls = {}
    with trial_plots.style():
        for plot in trial_plots.PLOTS:
            if figure := plot(analysis):
                urls[plot.__name__] = plot_url(figure)
                save_plot(folder.path / "plots" / f"{plot.__name__}.pdf", figure)
    return urls


def _videos(folder: Folder, trials: list[Trial]) -> dict[str, str]:
    """As many as fit, the failures first."""
    urls, room = {}, MAX_VIDEO_BYTES
    for trial in sorted(trials[:MAX_PICTURED], key=lambda trial: trial.success):
        if (path := folder.video(trial.label)).is_file() and path.stat().st_size <= room:
            room -= path.stat().st_size
            urls[trial.label] = data_url(path.read_bytes(), "video/mp4")
    return urls


def _photos(folder: Folder, analysis: Analysis) -> dict[int, str]:
    """Each condition's reference photo. The simulator needs none, so a first frame stands in."""
    paths = {t.start.condition: folder.first_frame(t.label) for t in analysis.log.trials.values()}
    photos = {
        condition: _thumbnail(folder.photo(condition)) or _thumbnail(paths.get(condition))
        for condition in range(1, min(analysis.conditions, MAX_PICTURED) + 1)
    }
    return {condition: url for condition, url in photos.items() if url}


def _thumbnail(path: Path | None) -> str:
    if path is None or not path.is_file():
        return ""
    image = pixels.decode(path.read_bytes())
    size = _THUMBNAIL_PX, round(_THUMBNAIL_PX * image.shape[0] / image.shape[1])
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return data_url(pixels.encode(small), "image/jpeg")
