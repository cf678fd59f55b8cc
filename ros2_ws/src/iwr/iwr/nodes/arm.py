"""The one node that commands motors."""

import functools
import secrets
import time
from typing import get_args

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import MultiDOFJointState, TimeReference
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr import messages
from iwr.interbotix import InterbotixMotors
from iwr.motors import Motors, SimMotors, claim_the_motors
from iwr.node import STATUS, STREAM, IwrNode, run_node
from iwr.pacing import Pacer
from iwr.peers import ArmStatus
from iwr.pulse import Pulses
from iwr_core.common.errors import IwrError, require
from iwr_core.robot import wire
from iwr_core.robot.arm import OUTDATED, Arm, Source
from iwr_core.robot.health import Joints
from iwr_core.robot.limits import LimitError
from iwr_core.robot.pace import RateLimit

_ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_KEYS = (
    "mode",
    "reason",
    "limit_hits",
    "interruptions",
    "interrupted_by",
    "faults",
    "fault",
    "holds",
)
# Reading a point takes the control loop's time. A point has about 130 bytes, so these are about 800
# points a second and 500 at once, where teleop sends 120 a second and a policy fewer.
_CHUNK_BYTES_PER_S, _CHUNK_BYTES_AT_ONCE = 100_000, 65_000
_REPEAT_S = 1.0  # for diagnostics, and for a warning that goes on


class ArmNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("arm")
        self._claim = claim_the_motors("simulator" if self.settings.simulated else "real")
        self._fast, rig = self.settings.fast, self.settings.load_rig()
        # No two arms share a frame, so a chunk that strays in from another graph moves nothing.
        self._arm = Arm(rig, self.settings.frame_id or f"arm_{secrets.token_hex(4)}/base_link")
        self._limits_ma, self._load = np.array(rig.limits.effort_ma), ""
        self._pacer, self._sim_time_s = Pacer(), 0.0
        self._pulses = Pulses(self)
        self._command: Joints | None = None
        self._command_owed = False
        self._reported: tuple[str, ...] = ()
        self._reported_s = self._warned_s = self._measured_s = 0.0
        self._motors: Motors = (
            SimMotors(self, self._on_joints)
            if self.settings.simulated
            else InterbotixMotors(self, rig, self._on_joints)
        )
        self._state = self.create_publisher(MultiDOFJointState, wire.STATE, STREAM)
        self._target = self.create_publisher(MultiDOFJointState, wire.TARGET, STREAM)
        self._diagnostics = self.create_publisher(DiagnosticArray, wire.DIAGNOSTICS, STATUS)
        for source in get_args(Source):
            qos = _ANY_PUBLISHER if source == "teleop" and not self._fast else STREAM
            rate_limit = RateLimit(_CHUNK_BYTES_PER_S, _CHUNK_BYTES_AT_ONCE)
            on_chunk = functools.partial(self._on_chunk, source, rate_limit)
            on_heartbeat = functools.partial(self._on_heartbeat, source)
            self.create_subscription(
                MultiDOFJointTrajectory, f"{source}/chunk", on_chunk, qos, raw=True
            )
            self.create_subscription(TimeReference, f"{source}/heartbeat", on_heartbeat, STREAM)
        self.serve("stop", self._stop)
        self.serve("resume", self._resume)
        self.serve("home", functools.partial(self._home, to_sleep=False))
        self.serve("park", functools.partial(self._home, to_sleep=True))
        self.create_timer(rig.period_s, self._on_timer)
        self.create_timer(0.1, self._watch_for_faults)
        if self.settings.graph == "park":
            self.run_script(functools.partial(self._park, ArmStatus(self)), ends_node=True)

    def _park(self, status: ArmStatus) -> None:
        status.wait_until_ready()
        self.say("Going to the sleep pose. Ctrl-C holds the arm where it is.")
        status.home("arm/park")
        self.say("The arm is asleep, with its torque on. It is safe to switch it off.")

    def _fault(self) -> str | None:
        rival = self.count_publishers(f"{wire.NAMESPACE}/{wire.TARGET}") > 1  # on another machine
        return "another arm node is on this ROS domain; end it" if rival else self._motors.fault

    def _watch_for_faults(self) -> None:
        if fault := self._fault():
            self._arm.fail(fault, self._now_s())
        elif self._arm.is_moving and not self._fast and (stalled := self._pulses.stalled):
            self._arm.fail(f"the {stalled[0]} node has stalled", self._now_s())

    def _now_s(self) -> float:
        return self._sim_time_s if self._fast else self.get_clock().now().nanoseconds * 1e-9

    def _on_joints(self, joints: Joints, time_s: float) -> None:
        if joints.efforts_ma is not None:
            self._load = f"{np.nan_to_num(np.abs(joints.efforts_ma / self._limits_ma)).max():.2f}"
        if not self._fast:
            self._arm.on_joints(joints, self._now_s())
            return
        # The fast clock moves one period for each command, so each joint state is one tick.
        if time_s != self._sim_time_s:
            self._sim_time_s = time_s
            self._arm.on_joints(joints, time_s)
            self._tick()
        self._command_owed = True
        self._let_time_pass()

    def _on_timer(self) -> None:
        if self._fast:
            self._let_time_pass(period_is_up=True)
        else:
            self._send(self._tick())

    def _let_time_pass(self, period_is_up: bool = False) -> None:
        """At once while there is work to do. An idle graph keeps to the wall clock's pace."""
        due = period_is_up or self._pacer.active or self._arm.mode == "homing"
        if self._command_owed and due and self._pacer.may_pass(self._sim_time_s, time.monotonic()):
            self._command_owed = False
            self._send(self._sim_time_s)

    def _tick(self) -> float:
        arm, now_s = self._arm, self._now_s()
        self._command = arm.tick(now_s)
        if self._command is not None:
            if arm.measured_s != self._measured_s:  # An old pose must not pass for a new one.
                self._measured_s = time_s = arm.measured_s
                self._state.publish(messages.pose_message(arm.measured, time_s, arm.frame_id))
            self._target.publish(messages.pose_message(arm.target, now_s, arm.frame_id))
        self._report(now_s)
        return now_s

    def _send(self, now_s: float) -> None:
        if self._command is not None:
            self._motors.send(self._command, now_s)

    def _on_chunk(self, source: Source, rate_limit: RateLimit, data: bytes) -> None:
        if not rate_limit.allows(len(data), self._now_s()):
            reason = (
                f"{source} chunks are too long or come too fast; send under 500 points a second"
            )
            self._arm.on_flood(source, reason, self._now_s())
            self._warn_rarely(f"{reason}.")
            return
        chunk = messages.chunk_of(deserialize_message(data, MultiDOFJointTrajectory))
        refusal = self._arm.on_chunk(source, chunk, self._now_s())
        if refusal and chunk.points and refusal not in (self._arm.reason, OUTDATED):
            self._warn_rarely(f"a {source} chunk was ignored: {refusal}.")
        self._pacer.on_chunk(source, chunk.stamp_s)
        self._let_time_pass()

    def _on_heartbeat(self, source: Source, message: TimeReference) -> None:
        if source == "policy":
            self._arm.on_heartbeat(self._now_s())
        times_s = wire.seconds(message.header.stamp), wire.seconds(message.time_ref)
        self._pacer.on_heartbeat(source, *times_s, time.monotonic())
        self._let_time_pass()

    def _warn_rarely(self, text: str) -> None:
        if time.monotonic() - self._warned_s >= _REPEAT_S:
            self._warned_s = time.monotonic()
            self.warn(text)

    def _report(self, now_s: float) -> None:
        arm = self._arm
        values = tuple(str(getattr(arm, key)) for key in _KEYS)
        if values == self._reported and abs(now_s - self._reported_s) < _REPEAT_S:
            return
        if arm.mode == "stopped" and self._reported[:2] != values[:2]:
            self.warn(f"stopped until a person resumes it: {arm.reason}.")
        elif arm.reason and arm.mode != "waiting" and self._reported[1:2] != (arm.reason,):
            self._warn_rarely(f"{arm.mode}: {arm.reason}.")
        self._reported, self._reported_s = values, now_s
        level = DiagnosticStatus.WARN if arm.reason else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if arm.mode == "stopped" else level,
            name="iwr/arm",
            message=f"{arm.mode}: {arm.reason}" if arm.reason else arm.mode,
            hardware_id=arm.frame_id,
            values=[
                KeyValue(key=key, value=value)
                for key, value in zip((*_KEYS, "load"), (*values, self._load), strict=True)
            ],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp, report.header.frame_id = messages.stamp(now_s), arm.frame_id
        self._diagnostics.publish(report)

    def _stop(self) -> str:
        self._arm.stop(wire.STOPPED_ON_REQUEST, self._now_s())
        return "The arm holds still until it is resumed."

    def _resume(self) -> str:
        require(not (fault := self._fault()), f"The arm stays stopped: {fault}.")
        self._pulses.forget_the_stalled()  # Or the arm could not even be parked.
        self._arm.resume(self._now_s())
        return "The arm may move again."

    def _home(self, to_sleep: bool) -> str:
        pose = "sleep pose" if to_sleep else "start pose"
        try:
            self._arm.home(self._now_s(), to_sleep)
        except LimitError as error:
            raise IwrError(f"The arm cannot go to its {pose}: {error}.") from None
        return f"The arm is going to its {pose}."

    def close(self) -> None:
        self._motors.close()
        self._claim.close()


if __name__ == "__main__":
    run_node("arm", ArmNode)
