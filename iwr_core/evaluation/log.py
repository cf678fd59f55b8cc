"""The trial log: JSON Lines, only ever appended to. Its first line is the plan."""

import dataclasses
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError
from iwr_core.common.files import Format, atomic

TRIAL_LOG = Format("iwr-trials", 1)
SUCCESS, STEP_LIMIT = "success", "the step limit"


@dataclass(frozen=True, kw_only=True)
class Trial:
    number: int  # from 1
    scene: str
    success: bool
    duration_s: float  # robot time
    limit_hits: int
    ended_by: str  # SUCCESS, STEP_LIMIT, or why the arm or the policy stopped


class TrialLog:
    def __init__(self, path: Path, plan: dict[str, Any]) -> None:
        self._path = path
        if not path.is_file():
            with atomic(path) as draft:
                draft.write_text(json.dumps(TRIAL_LOG.header | {"plan": plan}) + "\n")
        content = path.read_bytes()
        # A crash can leave a last line without its end. That trial is run again.
        self._whole_bytes = content.rfind(b"\n") + 1
        try:
            header, *lines = map(json.loads, content[: self._whole_bytes].splitlines())
            TRIAL_LOG.check(header, path)
            trials = [build(Trial, line["trial"]) for line in lines]
        except IwrError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise IwrError(f"{path} is damaged ({error}). Restore it from a copy.") from None
        self.trials = {trial.number: trial for trial in trials}

    def append(self, trial: Trial) -> None:
        line = json.dumps({"trial": dataclasses.asdict(trial)}).encode() + b"\n"
        with self._path.open("ab") as file:
            file.truncate(self._whole_bytes)
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._whole_bytes += len(line)
        self.trials[trial.number] = trial
