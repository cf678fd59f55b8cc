"""What the trial log holds, besides plans."""

from dataclasses import dataclass
from typing import Literal, get_args

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.evaluation.drift import Drift
from iwr_core.robot.task import MAX_SUBGOALS

Failure = Literal["no grasp", "dropped", "wrong place", "stalled", "safety stop", "other"]
FAILURES: tuple[Failure, ...] = get_args(Failure)

SUCCESS, STEP_LIMIT = "success", "the step limit"
MAX_NOTE_CHARACTERS = 500


@dataclass(frozen=True, kw_only=True)
class Start:
    """Logged before the arm moves, so that no trial can be tried again unseen."""

    number: int  # from 1, in the order of the plan
    attempt: int = 1  # A voided trial is repeated under the same number.
    condition: int
    policy: str
    drift: Drift | None = None

    @property
    def label(self) -> str:
        """All that the operator sees of which trial this is. It also names the trial's files."""
        return f"{self.number:03d}" + (f"-{self.attempt}" if self.attempt > 1 else "")


@dataclass(frozen=True, kw_only=True)
class End:
    label: str
    ended_by: str  # SUCCESS, STEP_LIMIT, or why the arm or the policy stopped
    duration_s: float  # robot time
    limit_hits: int
    latency_s: float | None = None  # of its slowest prediction
    smoothness: float | None = None
    forfeited: bool = False  # The arm had to stop itself, or a person took over.


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A score or a voiding. A later one for the same trial is a correction."""

    label: str
    reached: int = 0  # sub-goals
    failure: Failure | None = None
    note: str = ""
    void: str | None = None  # the rig's fault, for which the trial does not count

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
    """The results were shown, with the policies' names."""

    trials_left: int
