"""Every trial as a row of a CSV file, the voided ones included."""

import csv
import dataclasses
from pathlib import Path

from iwr_core.common.files import atomic, natural
from iwr_core.evaluation.analysis import Analysis

VERSION = 1
COLUMNS = """version task simulated trial time condition policy method checkpoint round counted
    success reached subgoals failure note void corrections ended_by duration_s limit_hits latency_s
    smoothness shift light second_opinions""".split()  # noqa: SIM905


def as_text(value: object) -> object:
    """A spreadsheet runs a cell that starts with one of = + - @. After a quote, it shows it."""
    if isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, one of those or a line's end starts a new cell.
    text = " ".join(value.replace("\0", "").split()).replace(";", ",")
    return f"'{text}" if text.startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text


def write_sheet(path: Path, analysis: Analysis) -> None:
    plan, results = analysis.plan, {result.entrant.weights: result for result in analysis.results}
    # The mark at its start makes Excel read it as UTF-8.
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
                "round": result.entrant.round,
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
