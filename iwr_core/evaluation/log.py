"""The trial log: JSON Lines, only ever appended to. Its first line is the plan."""

import dataclasses
import datetime
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format, atomic, sealed, unsealed
from iwr_core.evaluation.entries import End, Opinion, Practice, Start, Unblinding, Verdict
from iwr_core.evaluation.plan import Plan

TRIAL_LOG = Format("iwr-trials", 1)

Entry = Plan | Start | End | Verdict | Opinion | Practice | Unblinding
_KINDS = {kind.__name__.lower(): kind for kind in get_args(Entry)}


@dataclass
class Trial:
    """One attempt, and all that the log says of it."""

    start: Start
    time: str  # ISO 8601, UTC
    end: End | None = None
    verdicts: list[Verdict] = field(default_factory=list)
    corrected_unblinded: bool = False
    opinions: dict[str, int] = field(default_factory=dict)  # sub-goals reached, by who says so

    @property
    def label(self) -> str:
        return self.start.label

    @property
    def verdict(self) -> Verdict:
        return self.verdicts[-1]

    @property
    def void(self) -> bool:
        return bool(self.verdicts) and self.verdict.void is not None

    @property
    def scored(self) -> bool:
        return bool(self.verdicts) and not self.void

    @property
    def success(self) -> bool:
        return self.scored and self.verdict.failure is None


@dataclass(frozen=True)
class Revision:
    time: str
    after_trials: int
    plan: Plan


class TrialLog:
    """Hold its folder's lock to append."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.revisions: list[Revision] = []
        self.trials: dict[str, Trial] = {}  # by label, in the order in which they started
        self.practices = 0
        self.unblindings: list[Unblinding] = []
        content = path.read_bytes()
        # A crash can leave a last line without its end. The next entry takes its place.
        self._whole_bytes = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: self._whole_bytes].splitlines() or [b""], 1):
            self._read(line, number)

    @classmethod
    def create(cls, path: Path, plan: Plan) -> "TrialLog":
        with atomic(path) as draft:
            draft.write_bytes(_line(TRIAL_LOG.header, _now(), plan))
        return cls(path)

    @property
    def plan(self) -> Plan:
        return self.revisions[-1].plan

    def append(self, *entries: Entry) -> None:
        """Returns once they are on the disk."""
        time = _now()
        lines = b"".join(_line({}, time, entry) for entry in entries)
        with self._path.open("ab") as file:
            file.truncate(self._whole_bytes)
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        self._whole_bytes += len(lines)
        for entry in entries:
            self._take(time, entry)

    def judge(self, verdict: Verdict) -> Verdict:
        """Appends a person's verdict, unless the rules forbid it."""
        label, stages = verdict.label, len(self.plan.task.stages)
        require(label in self.trials, f"There is no trial {label!r}. Give one such as 007.")
        trial = self.trials[label]
        require(not trial.void, f"Trial {label} is void, which is final. Score its repeat.")
        if verdict.void is None:
            require(trial.end, f"Trial {label} was cut off, and will be repeated.")
            require(verdict.reached <= stages, f"Give 0 to {stages} sub-goals.")
            success = verdict.reached == stages
            require(
                not (success and trial.end and trial.end.forfeited),
                f"Trial {label} was ended by {trial.end and trial.end.ended_by}, so it failed. "
                "Give the sub-goals that it reached before.",
            )
            stopped = trial.end and trial.end.ended_by.startswith("a stop")
            failure = (
                None if success else verdict.failure or ("safety stop" if stopped else "other")
            )
            verdict = dataclasses.replace(verdict, failure=failure)
        self.append(verdict)
        return verdict

    def _read(self, line: bytes, number: int) -> None:
        damaged = f"{self._path} is damaged at line {number} ({{}}). Restore it from a copy."
        try:
            content = json.loads(line)
        except (ValueError, RecursionError):
            raise IwrError(damaged.replace("{}", "it is not JSON")) from None
        if number == 1:
            content = TRIAL_LOG.check(content, self._path)
        elif isinstance(content, dict):
            content = unsealed(content, f"Line {number} of {self._path}")
        try:
            time = str(content.pop("time"))
            ((kind, fields),) = content.items()
            require(self.revisions or kind == "plan", "it has no plan")
            self._take(time, build(_KINDS[kind], fields))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise IwrError(damaged.replace("{}", str(error))) from None

    def _take(self, time: str, entry: Entry) -> None:
        match entry:
            case Plan():
                self.revisions.append(Revision(time, len(self.trials), entry))
            case Start():
                self.trials[entry.label] = Trial(entry, time)
            case End():
                self.trials[entry.label].end = entry
            case Verdict():
                trial = self.trials[entry.label]
                trial.corrected_unblinded |= bool(trial.verdicts and self.unblindings)
                trial.verdicts.append(entry)
            case Opinion():
                self.trials[entry.label].opinions[entry.by] = entry.reached
            case Practice():
                self.practices += 1
            case Unblinding():
                self.unblindings.append(entry)


def _now() -> str:
    return datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds")


def _line(header: dict[str, Any], time: str, entry: Entry) -> bytes:
    content = {"time": time, type(entry).__name__.lower(): dataclasses.asdict(entry)}
    return json.dumps(sealed(header | content)).encode() + b"\n"
