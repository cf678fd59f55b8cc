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
from iwr_core.common.files import Format, sealed, unsealed, write_atomically
from iwr_core.evaluation.entries import End, Opinion, Practice, Start, Unblinding, Verdict
from iwr_core.evaluation.plan import Plan
from iwr_core.robot.ending import Code

# Version 2 added `ended_by_code` to each End. Version 3 added `gave_up`, and keys of the rig.
TRIAL_LOG = Format("iwr-trials", 3)
_ENDINGS_IN_VERSION_1: dict[str, Code] = {
    "success": "success",
    "a mistake that cannot be undone": "unrecoverable",
    "the step limit": "step_limit",
    "the operator": "operator",
    "a take-over": "take_over",
    "homing": "homing",
    "a stop: a person pressed stop": "stop_requested",
    "a camera or the arm falling silent": "sensors_silent",
    "the end of the graph": "shutdown",
    "a refusal": "start_refused",
    "a rig fault": "rig_fault",
}

Entry = Plan | Start | End | Verdict | Opinion | Practice | Unblinding
_KINDS = {kind.__name__.lower(): kind for kind in get_args(Entry)}


@dataclass
class Trial:
    """One attempt, with every entry of the log that concerns it."""

    start: Start
    time: str  # ISO 8601, UTC
    end: End | None = None
    verdicts: list[Verdict] = field(default_factory=list)
    corrected_unblinded: bool = False
    opinions: dict[str, int] = field(default_factory=dict)  # Sub-goals reached, by second scorer.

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
    """An evaluation's log in memory. Only the holder of the folder's lock may append to it."""

    def __init__(self, path: Path) -> None:
        self._path, self._version = path, TRIAL_LOG.version
        self.revisions: list[Revision] = []
        self.trials: dict[str, Trial] = {}  # by label, in the order in which they started
        self.practices = 0
        self.unblindings: list[Unblinding] = []
        content = path.read_bytes()
        # A crash can leave an incomplete last line. The next entry overwrites it.
        self._whole_bytes = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: self._whole_bytes].splitlines() or [b""], 1):
            self._read(line, number)

    @classmethod
    def create(cls, path: Path, plan: Plan) -> "TrialLog":
        write_atomically(path, _line(_now(), plan, TRIAL_LOG.header))
        return cls(path)

    @property
    def plan(self) -> Plan:
        return self.revisions[-1].plan

    def append(self, *entries: Entry) -> None:
        """Appends the entries, and returns once they are on the disk."""
        time = _now()
        lines = b"".join(_line(time, entry, {}) for entry in entries)
        with self._path.open("ab") as file:
            file.truncate(self._whole_bytes)
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        self._whole_bytes += len(lines)
        for entry in entries:
            self._apply(time, entry)

    def judge(self, verdict: Verdict) -> Verdict:
        """Checks a person's verdict against the scoring rules, and appends it."""
        label, stages = verdict.label, len(self.plan.task.stages)
        require(label in self.trials, f"There is no trial {label!r}. Give one such as 007.")
        trial = self.trials[label]
        require(not trial.void, f"Trial {label} is void, which is final. Score its repeat.")
        if verdict.void is None:
            if (end := trial.end) is None:
                raise IwrError(f"Trial {label} was cut off, and will be repeated.")
            require(verdict.reached <= stages, f"Give 0 to {stages} sub-goals.")
            success = verdict.reached == stages
            require(
                not (success and end.forfeited),
                f"Trial {label} was ended by {end.ended_by}, so it failed. "
                "Give the sub-goals that it reached before.",
            )
            failure = None if success else verdict.failure or end.default_failure or "other"
            verdict = dataclasses.replace(verdict, failure=failure)
        self.append(verdict)
        return verdict

    def _read(self, line: bytes, number: int) -> None:
        damaged, fix = f"{self._path} is damaged at line {number}", "Restore it from a copy."
        try:
            content = json.loads(line)
        except (ValueError, RecursionError):
            raise IwrError(f"{damaged} (it is not JSON). {fix}") from None
        if number == 1:
            content, self._version = TRIAL_LOG.check(content, self._path), content["version"]
        elif isinstance(content, dict):
            content = unsealed(content, f"Line {number} of {self._path}")
        try:
            time = str(content.pop("time"))
            ((kind, fields),) = content.items()
            require(self.revisions or kind == "plan", "it has no plan")
            if kind == "end" and self._version == 1:
                fields.setdefault("ended_by_code", _code_in_version_1(fields["ended_by"]))
            self._apply(time, build(_KINDS[kind], fields))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise IwrError(f"{damaged} ({error}). {fix}") from None

    def _apply(self, time: str, entry: Entry) -> None:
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


def _code_in_version_1(ended_by: str) -> Code:
    """Version 1 stores an ending as a sentence alone. No other code reads such a sentence."""
    if ended_by.startswith("the policy giving up, because "):
        return "gave_up"
    other: Code = "safety_stop" if ended_by.startswith("a stop") else "policy_error"
    return _ENDINGS_IN_VERSION_1.get(ended_by, other)


def _now() -> str:
    return datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds")


def _line(time: str, entry: Entry, header: dict[str, Any]) -> bytes:
    content = {"time": time, type(entry).__name__.lower(): dataclasses.asdict(entry)}
    return json.dumps(sealed(header | content)).encode() + b"\n"
