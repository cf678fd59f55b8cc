"""Writes every trial as a row of a CSV file, including the voided ones."""

import csv
import dataclasses
from pathlib import Path

from iwr_core.common.files import atomic, natural
from iwr_core.evaluation.statistics.analysis import Analysis

VERSION = 1
COLUMNS = """version task simulated trial time condition policy method checkpoint round counted
    success reached subgoals failure note void corrections ended_by duration_s limit_hits latency_s
    smoothness shift light second_opinions""".split()  # noqa: SIM905


def as_text(value: object) -> object:
    """Prefixes a quote to text that starts with = + - or @, which would run as a formula."""
    if isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        return value
    # In some locales a semicolon or a line break starts a new cell.
    text = " ".join(value.replace("\0", "").split()).replace(";", ",")
    return f"'{text}" if text.startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text


def write_sheet(path: Path, analysis: Analysis) -> None:
    plan, results = analysis.plan, {result.policy.weights: result for result in analysis.results}
    # The byte order mark makes Excel read the file as UTF-8.
    with (
        atomic(path) as draft,
        draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        sheet = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
        sheet.writeheader()
        for trial in sorted(analysis.log.trials.values(), key=lambda t: natural(t.label)):
            result = results[trial.start.policy]
            row = {
                "version": VERSION,
                "task": plan.task.name,
                "simulated": plan.simulated,
                "trial": trial.label,
                "time": trial.time,
                "condition": trial.start.condition,
                "policy": result.name,
                "method": result.method,
                "checkpoint": trial.start.policy,
                "round": result.policy.round,
                "counted": result.trials.get(trial.start.condition) is trial,
                "success": trial.success if trial.scored else None,
                "subgoals": len(plan.task.stages),
                "corrections": max(0, len(trial.verdicts) - 1),
                "second_opinions": ", ".join(f"{by}: {n}" for by, n in trial.opinions.items()),
            }
            for entry in filter(None, (trial.start.drift, trial.end, *trial.verdicts[-1:])):
                row |= dataclasses.asdict(entry)
            row["reached"] = trial.verdict.reached if trial.scored else None
            sheet.writerow({column: as_text(value) for column, value in row.items()})
