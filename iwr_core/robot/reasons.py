"""Why the arm holds, stops or refuses a chunk, as values.

Code decides by `Reason.cause`. The sentence, `str(reason)`, is only for people to read.
"""

import enum
from typing import Any


@enum.unique
class Cause(enum.Enum):
    """A name in lower case is a public code. A value is its sentence, for people."""

    # What interrupts a policy's rollout.
    TAKE_OVER = "a take-over"
    HOMING = "a move to the start pose"
    STOP = "a stop: {reason}"
    # Why the arm stops until a person resumes it.
    STOP_REQUESTED = "a person pressed stop"
    OVERCURRENT = "the {joint} motor draws {current_ma:.0f} mA"
    OVERLOAD = "the {joint} motor is at {percent:.0f}% of its full load"
    OVERTORQUE = "the {joint} joint pushes with {torque_nm:.1f} N m"
    TRACKING_ERROR = (
        "the arm is {mm:.0f} mm from its target, and the {joint} joint is {degrees:.0f} degrees off"
    )
    JOINT_TRACKING_ERROR = "the {joint} joint is {degrees:.0f} degrees from its target"
    NODE_STALLED = "the {node} node has stalled"
    SECOND_ARM_NODE = "another arm node is on this ROS domain; end it"
    SECOND_COMMANDER = "another program is commanding the driver; end it, and restart the graph"
    MOVED_UNSEEN = "the arm moved while its driver was silent; restart the graph"
    MOTOR_FAULT = "{problem}; end the graph, then {fix}"
    CONTROLLER_FAULT = "the controller {controller} is {state}; fix that, and restart the graph"
    HARDWARE_FAULT = "the hardware {component} is {state}; restart its driver, and then the graph"
    # Why it holds still.
    NO_JOINT_STATES = "no joint states have come from the motors"
    JOINT_STATES_STOPPED = "the motors' joint states have stopped"
    CLOCK_JUMPED = "the clock jumped, or the control loop stalled"
    TELEOP_SILENT = "the controller or the keyboard fell silent, as when the headset sleeps"
    POLICY_SILENT = "the policy fell silent, as when a camera stalls"
    HEARTBEAT_LOST = "the policy's heartbeat or the camera fell silent"
    CHUNK_FLOOD = "{source} chunks are too long or come too fast; send under 500 points a second"
    CHUNK_REFUSED = "a {source} chunk was refused: {reason}"
    # The limit that a chunk or a motion has met.
    TARGET_CLIPPED = "the target was kept inside the workspace box and above the floor"
    SOFT_FLOOR = (
        "the table may be near, so the arm goes lower only slowly; let go, then hold Shift or "
        "lower your hand slowly"
    )
    OUTSIDE_BOX = "the end effector would leave the workspace box"
    TILT = "the end effector would tilt over {degrees:.0f} degrees"
    OUT_OF_REACH = "the target is out of reach"
    BELOW_FLOOR = "the fingertips, wrist or elbow would go below the floor"
    PATH_BELOW_FLOOR = "the way there passes below the floor"
    JOINT_SPEED = "a joint would turn too fast"
    STEP_TOO_LONG = "a step of {distance_m:.3f} m is over the limit of {limit_m} m"
    TURN_TOO_LARGE = "a turn of {angle_rad:.2f} rad is over the limit of {limit_rad}"
    TOO_MANY_POINTS = "it has over {limit} points"
    QUEUE_FULL = "over {limit} points would be waiting"
    TIMES_OUT_OF_RANGE = "its times are not within {limit_s:.0f} s after its stamp"
    TIMES_OUT_OF_ORDER = "its times do not increase"
    INVALID_POSE = "it holds a number that is not finite, or a rotation that is not one"
    # Why it ignores a chunk, or refuses to home.
    WRONG_FRAME = "its frame_id is not {frame_id!r}: it is meant for another arm"
    BUSY = "the arm is {mode}"
    TELEOP_ACTIVE = "teleop has the arm"
    STALE = "its stamp is {age_s:.2f} s old; copy it from arm/target"
    SUPERSEDED = "it was stamped before the last hold, stop, take-over or homing ended"
    NOT_READY = "the arm is {mode}: {reason}"
    BEING_DRIVEN = "someone is driving it; let go of the grip or the keys"


class Reason:
    """A cause, and the details that its sentence names. The detail `reason` is another Reason."""

    def __init__(self, cause: Cause, **details: Any) -> None:
        self.cause, self.details, self.code = cause, details, cause.name.lower()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reason) and vars(self) == vars(other)

    def __str__(self) -> str:
        return self.cause.value.format(**self.details)

    def __repr__(self) -> str:
        return f"Reason({self.to_json()})"

    def to_json(self) -> dict[str, Any]:
        nested = {k: v.to_json() for k, v in self.details.items() if isinstance(v, Reason)}
        return {"code": self.code} | self.details | nested

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Reason":
        details = dict(content)
        if "reason" in details:
            details["reason"] = cls.from_json(details["reason"])
        return cls(Cause[details.pop("code").upper()], **details)
