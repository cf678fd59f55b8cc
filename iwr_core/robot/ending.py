"""Why a rollout or a trial ended. Code decides by `Ending.code`, and people read `str(ending)`."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.robot.arm import Status
from iwr_core.robot.reasons import Cause, Reason

Failure = Literal["no grasp", "dropped", "wrong place", "stalled", "safety stop", "other"]
ByTheTask = Literal["success", "unrecoverable", "step_limit"]
ByAPerson = Literal["operator", "take_over", "homing", "stop_requested"]
ByThePolicy = Literal["safety_stop", "policy_error", "gave_up"]
ByTheRig = Literal["fault_stop", "sensors_silent", "start_refused", "rig_fault", "shutdown"]
Code = Literal[ByTheTask, ByAPerson, ByThePolicy, ByTheRig]

SENTENCES: dict[Code, str] = {  # Each completes "It was ended by". The detail goes in the braces.
    "success": "success",
    "unrecoverable": "a mistake that cannot be undone",
    "step_limit": "the step limit",
    "operator": "the operator",
    "take_over": "a take-over",
    "homing": "a move to the start pose",
    "stop_requested": "a person pressing Stop",
    "safety_stop": "a safety stop: {}",  # The arm stopped itself, as when it presses on the table.
    "fault_stop": "a stop for a rig fault: {}",
    "sensors_silent": "a camera or the arm falling silent",
    "policy_error": "{}",
    "gave_up": "the policy giving up, because {}",
    "shutdown": "the end of the graph",
    "start_refused": "a refusal to start",
    "rig_fault": "a rig fault",
}


@dataclass(frozen=True)
class Ending:
    code: Code
    detail: str = ""

    @classmethod
    def of_interruption(cls, arm: Status) -> "Ending":
        """The ending that the arm's latest stop, take-over or homing gives to a rollout."""
        match arm.interruption:
            case Reason(cause=Cause.TAKE_OVER):
                return cls("take_over")
            case Reason(cause=Cause.HOMING):
                return cls("homing")
            case Reason(details={"reason": Reason(cause=Cause.STOP_REQUESTED)}):
                return cls("stop_requested")
            case Reason(details={"reason": reason}):
                return cls("fault_stop" if reason == arm.fault else "safety_stop", str(reason))
        return cls("rig_fault")  # The arm's node was restarted, and remembers no interruption.

    @property
    def forfeits(self) -> bool:
        """Whether a trial that ends this way is a failure, whatever the arm had achieved."""
        return self.code in ("safety_stop", "fault_stop", "take_over", "policy_error")

    def __str__(self) -> str:
        return SENTENCES[self.code].format(self.detail)
