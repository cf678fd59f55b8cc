"""The entries of the trial log, other than plans."""

from dataclasses import dataclass
from typing import Any, get_args

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.evaluation.drift import Drift
from iwr_core.robot.ending import Code, Ending, Failure
from iwr_core.robot.task import MAX_SUBGOALS

FAILURES: tuple[Failure, ...] = get_args(Failure)

MAX_NOTE_CHARACTERS = 500


@dataclass(frozen=True, kw_only=True)
class Start:
    """It is logged before the arm moves, so that no trial can be repeated without a record."""

    number: int  # It counts from 1, in the order of the plan.
    attempt: int = 1  # A voided trial is repeated under the same number.
    condition: int
    policy: str
    drift: Drift | None = None

    @property
    def label(self) -> str:
        """The trial's name for the operator and for its files. It does not reveal the policy."""
        return f"{self.number:03d}" + (f"-{self.attempt}" if self.attempt > 1 else "")


@dataclass(frozen=True, kw_only=True)
class End:
    label: str
    ended_by: str  # The ending as a sentence, which is only ever shown.
    ended_by_code: Code
    duration_s: float  # robot time
    limit_hits: int
    latency_s: float | None = None  # The time of its slowest prediction.
    smoothness: float | None = None
    forfeited: bool = False  # The trial cannot count as a success. See `Ending.forfeits`.

    @classmethod
    def of(cls, label: str, ending: Ending, **figures: Any) -> "End":
        return cls(label=label, ended_by=str(ending), ended_by_code=ending.code, **figures)

    @property
    def default_failure(self) -> Failure | None:
        """The kind of failure that the ending implies, unless the scorer names another."""
        stops = "stop_requested", "safety_stop", "fault_stop"
        if self.ended_by_code in ("policy_error", "gave_up"):
            return "other" if self.ended_by_code == "policy_error" else "stalled"
        return "safety stop" if self.ended_by_code in stops else None


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A trial's score, or the reason why it is void. A later verdict corrects an earlier one."""

    label: str
    reached: int = 0  # The number of sub-goals reached.
    failure: Failure | None = None
    note: str = ""
    void: str | None = None  # The fault of the rig for which the trial does not count.

    def __post_init__(self) -> None:
        check_range(self, 0, MAX_SUBGOALS, "reached")
        require(self.void != "", "A trial is voided only with a reason. Say what the fault was.")
        require(
            max(len(self.note), len(self.void or "")) <= MAX_NOTE_CHARACTERS,
            f"A note may have {MAX_NOTE_CHARACTERS} characters. Shorten it.",
        )

    def __str__(self) -> str:
        if self.void:
            return f"void ({self.void})"
        return f"failed ({self.failure}; sub-goals: {self.reached})" if self.failure else "success"


@dataclass(frozen=True, kw_only=True)
class Opinion:
    """A second person's score, from the video. It is reported beside the verdict."""

    label: str
    by: str
    reached: int


@dataclass(frozen=True, kw_only=True)
class Practice:
    label: str


@dataclass(frozen=True, kw_only=True)
class Unblinding:
    """A record that the results were shown, with the policies' names."""

    trials_left: int
