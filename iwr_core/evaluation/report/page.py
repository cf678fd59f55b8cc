"""An evaluation's report: one page, a CSV file of its trials, and each plot as a PDF."""

import functools
import itertools
import shlex
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2

from iwr_core.common.errors import logger
from iwr_core.common.files import natural
from iwr_core.common.progress import counted
from iwr_core.common.reporting.page import data_url, write_page
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.evaluation.diagnosis.diagnosis import CAUSES, diagnose, propose
from iwr_core.evaluation.entries import FAILURES
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import Trial
from iwr_core.evaluation.report import plots
from iwr_core.evaluation.report.spreadsheet import write_sheet
from iwr_core.evaluation.statistics.analysis import Analysis
from iwr_core.evaluation.statistics.scores import ALPHA, POWER, Score
from iwr_core.evaluation.trainings import what_is_shared

MAX_VIDEO_BYTES = 100_000_000  # The most that the page embeds. A browser is slow to open more.
MAX_PICTURED = 200  # The most trials, and the most start conditions, that get a picture.
_THUMBNAIL_PX = 256


def write_report(folder: Folder, analysis: Analysis, workspace: Workspace) -> None:
    write_sheet(folder.path / "trials.csv", analysis)
    log = analysis.log
    trials = sorted(log.trials.values(), key=lambda trial: natural(trial.label))
    results = {result.policy.weights: result for result in analysis.results}
    diagnoses = diagnose(folder, analysis, workspace)
    named = {d.result.name: causes for d in diagnoses if (causes := d.causes())}
    for text in (text for causes in named.values() for text in causes.values()):
        logger.warning(text[0].lower() + text[1:])
    words = ["iwr", "up", "collect", f"task:={analysis.plan.task.name}"]
    write_page(
        folder.report,
        "evaluation/report/evaluation.html",
        name=folder.name,
        analysis=analysis,
        plan=analysis.plan,
        log=log,
        trials=trials,
        result_of=results,
        cautions=analysis.cautions() + _cautions(analysis),
        shared=what_is_shared([(r.name, r.training) for r in analysis.results], "The policies"),
        changes=_changes(analysis),
        origins=folder.origins(),
        opinions=list(_opinions(analysis)),
        failures={kind: [r.failed(kind) for r in analysis.results] for kind in FAILURES},
        plots=plots.draw_all(analysis, folder.path / "plots"),
        videos=_videos(folder, trials),
        filmed={trial.label for trial in trials if folder.video(trial.label).is_file()},
        posters={t.label: _thumbnail(folder.first_frame(t.label)) for t in trials[:MAX_PICTURED]},
        photos=_photos(folder, analysis),
        diagnoses=diagnoses,
        causes=CAUSES,
        named_causes=named,
        proposals=propose(folder, analysis, diagnoses, workspace),
        collect=shlex.join(
            words + ["sim:=true"] * (analysis.plan.simulated and workspace.rig.is_file())
        ),
        small=functools.partial(_small, shape=0.75),
        first_frame=lambda label: _thumbnail(folder.first_frame(label)),
        median=_median,
        alpha=ALPHA,
        power=POWER,
    )


def _median(values: list[float], form: str, scale: float = 1) -> str:
    return format(scale * statistics.median(values), form) if values else "none"


def _cautions(analysis: Analysis) -> list[str]:
    """Returns the warnings that a reader should see before trusting the counts."""
    log, trials = analysis.log, analysis.log.trials.values()
    late = sum(trial.corrected_unblinded for trial in trials)
    drifted = sum(bool(trial.start.drift and trial.start.drift.warning) for trial in trials)
    early = max((unblinding.trials_left for unblinding in log.unblindings), default=0)
    left = analysis.trials_left
    cautions = {
        f"The evaluation is not finished: {counted(left, 'trial')} to go.": left,
        f"The results were looked at with {counted(early, 'trial')} to go.": early,
        f"{counted(late, 'score')} changed after the policies' names were shown.": late,
        f"In {counted(drifted, 'trial')}, the view had drifted from that of the demos.": drifted,
        "The plan was changed after trials had begun. The changes are listed below.": any(
            revision.after_trials for revision in log.revisions
        ),
    }
    return [text for text, applies in cautions.items() if applies] + [
        f"{result.name} was added later. It had the same start conditions, but was not interleaved "
        "with the earlier policies or blinded among them. Any change in the rig or in the scoring "
        "since then is confounded with its result."
        for result in analysis.results
        if result.policy.round
    ]


def _changes(analysis: Analysis) -> list[str]:
    names = {result.policy.weights: result.name for result in analysis.results}
    return [
        f"After {counted(new.after_trials, 'trial')}: {change}"
        for old, new in itertools.pairwise(analysis.log.revisions)
        for change in new.plan.changes_since(old.plan, names)
    ]


def _opinions(analysis: Analysis) -> Iterator[dict[str, Any]]:
    """Yields each second scorer's score of every policy, and the trials where they disagree."""
    stages, each = len(analysis.plan.task.stages), [r.trials.values() for r in analysis.results]
    for by in dict.fromkeys(by for trials in each for trial in trials for by in trial.opinions):
        seen = [[trial for trial in trials if by in trial.opinions] for trials in each]
        scores = [Score(sum(t.opinions[by] == stages for t in own), len(own)) for own in seen]
        disputed = [t for own in seen for t in own if t.opinions[by] != t.verdict.reached]
        yield {"by": by, "trials": sum(map(len, seen)), "disputed": disputed, "scores": scores}


def _videos(folder: Folder, trials: list[Trial]) -> dict[str, str]:
    """Embeds as many videos as fit in the page, the failures first."""
    urls, room = {}, MAX_VIDEO_BYTES
    for trial in sorted(trials[:MAX_PICTURED], key=lambda trial: trial.success):
        if (path := folder.video(trial.label)).is_file() and path.stat().st_size <= room:
            room -= path.stat().st_size
            urls[trial.label] = data_url(path.read_bytes(), "video/mp4")
    return urls


def _photos(folder: Folder, analysis: Analysis) -> dict[int, str]:
    """Returns each start condition's reference photo, or else the first frame of a trial."""
    paths = {t.start.condition: folder.first_frame(t.label) for t in analysis.log.trials.values()}
    photos = {
        condition: _thumbnail(folder.photo(condition)) or _thumbnail(paths.get(condition))
        for condition in range(1, min(analysis.conditions, MAX_PICTURED) + 1)
    }
    return {condition: url for condition, url in photos.items() if url}


def _thumbnail(path: Path | None) -> str:
    if path is None or not path.is_file():
        return ""
    return _small(path.read_bytes())


def _small(jpeg: bytes, shape: float | None = None) -> str:
    """`shape` is the height over the width. A store's frames are squashed to a square."""
    image = pixels.decode(jpeg)
    size = _THUMBNAIL_PX, round(_THUMBNAIL_PX * (shape or image.shape[0] / image.shape[1]))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return data_url(pixels.encode(small), "image/jpeg")
