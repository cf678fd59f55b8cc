"""The one node that commands motors."""

import functools
import math
import secrets
import time
from typing import get_args

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import MultiDOFJointState, TimeReference
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr.drivers.motors import SimMotors, claim_the_motors, motors_for
from iwr.nodes.parts.pacing import Pacer
from iwr.ros import messages
from iwr.ros.clients import ArmClient
from iwr.ros.node import STATUS, STREAM, IwrNode, run_node
from iwr.ros.visualisation import Visualisation
from iwr.ros.watchdog import Watchdog
from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import wake_promptly
from iwr_core.robot import wire
from iwr_core.robot.arm import Arm, Source, Status
from iwr_core.robot.health import Joints
from iwr_core.robot.limits import LimitError
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.setup import soft_floor_m
from iwr_core.robot.teleop.pace import RateLimit

_ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
# Decoding a point delays the control loop. A point has about 130 bytes, so these allow about 800
# points a second and 500 at once, where teleop sends 120 a second and a policy fewer.
_CHUNK_BYTES_PER_S, _CHUNK_BYTES_AT_ONCE = 100_000, 65_000
_REPEAT_S = 1.0  # for diagnostics, and for a repeated warning


class ArmNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("arm")
        self._fast, rig = self.settings.fast, self.settings.load_rig()
        real, frame_id = None if self.settings.simulated else rig, self.settings.frame_id
        self._claim = claim_the_motors("real" if real else "simulator", self.get_namespace(), real)
        # No two arms share a frame, so a chunk that strays in from another graph moves nothing.
        own = f"{secrets.token_hex(4)}/base_link" if frame_id.endswith("_") else ""
        soft_m = soft_floor_m(self.settings.saved_rig()) if self.settings.edit_rig else None
        self._arm, self._limits, self._load = Arm(rig, frame_id + own, soft_m), rig.limits, ""
        self._pacer, self._sim_time_s = Pacer(), 0.0
        self._watchdog = Watchdog(self)
        self._command: Joints | None = None
        self._step_pending = False
        self._reported, self._reported_s = Status(), -math.inf
        self._warned_s = self._measured_s = 0.0
        motors = SimMotors if self.settings.simulated else motors_for(rig)
        self._motors = motors(self, rig, self._on_joints)
        self._state = self.create_publisher(MultiDOFJointState, wire.STATE, STREAM)
        self._target = self.create_publisher(MultiDOFJointState, wire.TARGET, STREAM)
        self._diagnostics = self.create_publisher(DiagnosticArray, wire.DIAGNOSTICS, STATUS)
        self._shared_diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._visualisation = Visualisation(self, self._arm, rig.limits)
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
        if self.settings.park_and_exit:
            self.run_script(functools.partial(self._park, ArmClient(self)), ends_node=True)

    def _park(self, arm: ArmClient) -> None:
        arm.wait_until_ready()
        self.say("Going to the sleep pose. Ctrl-C holds the arm where it is.")
        arm.home("arm/park")
        self.say("The arm is asleep, with its torque on. It is safe to switch it off.")

    def _fault(self) -> Reason | None:
        nodes = self.count_publishers(wire.TARGET)  # on any machine
        return Reason(Cause.SECOND_ARM_NODE) if nodes > 1 else self._motors.fault

    def _watch_for_faults(self) -> None:
        if fault := self._fault():
            self._arm.fail(fault, self._now_s())
        elif self._arm.is_moving and not self._fast and (stalled := self._watchdog.stalled):
            self._arm.fail(Reason(Cause.NODE_STALLED, node=stalled[0]), self._now_s())

    def _now_s(self) -> float:
        return self._sim_time_s if self._fast else self.get_clock().now().nanoseconds * 1e-9

    def _on_joints(self, joints: Joints, time_s: float) -> None:
        for efforts, limits in (
            (joints.efforts_ma, self._limits.effort_ma),
            (joints.efforts_nm, self._limits.effort_nm),
        ):
            if efforts is not None and limits:
                self._load = f"{np.nan_to_num(np.abs(efforts / limits)).max():.2f}"
        if not self._fast:
            self._arm.on_joints(joints, self._now_s())
            return
        # The fast clock moves one period for each command, so each joint state is one tick.
        if time_s != self._sim_time_s:
            self._sim_time_s = time_s
            self._arm.on_joints(joints, time_s)
            self._tick()
        self._step_pending = True
        self._advance_fast_clock()

    def _on_timer(self) -> None:
        if self._fast:
            self._advance_fast_clock(period_is_up=True)
        else:
            self._send(self._tick())

    def _advance_fast_clock(self, period_is_up: bool = False) -> None:
        """Sends the command that steps the simulator: at once if busy, else at wall-clock pace."""
        due = period_is_up or self._pacer.active or self._arm.mode == "homing"
        if self._step_pending and due and self._pacer.may_pass(self._sim_time_s, time.monotonic()):
            self._step_pending = False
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
            reason = Reason(Cause.CHUNK_FLOOD, source=source)
            self._arm.on_flood(source, reason, self._now_s())
            self._warn_rarely(f"{reason}.")
            return
        chunk = messages.chunk_of(deserialize_message(data, MultiDOFJointTrajectory))
        refusal = self._arm.on_chunk(source, chunk, self._now_s())
        if not refusal:
            self._visualisation.chunk = chunk
        elif chunk.points and refusal not in (self._arm.reason, Reason(Cause.SUPERSEDED)):
            self._warn_rarely(f"a {source} chunk was ignored: {refusal}.")
        self._pacer.on_chunk(source, chunk.stamp_s)
        self._advance_fast_clock()

    def _on_heartbeat(self, source: Source, message: TimeReference) -> None:
        if source == "policy":
            self._arm.on_heartbeat(self._now_s())
        times_s = wire.seconds(message.header.stamp), wire.seconds(message.time_ref)
        self._pacer.on_heartbeat(source, *times_s, time.monotonic())
        self._advance_fast_clock()

    def _warn_rarely(self, text: str) -> None:
        if time.monotonic() - self._warned_s >= _REPEAT_S:
            self._warned_s = time.monotonic()
            self.warn(text)

    def _report(self, now_s: float) -> None:
        status, before = self._arm.status, self._reported
        if status == before and abs(now_s - self._reported_s) < _REPEAT_S:
            return
        mode, reason = status.mode, status.reason
        if mode == "stopped" and (mode, reason) != (before.mode, before.reason):
            self.warn(f"stopped until a person resumes it: {reason}.")
        elif reason and mode != "waiting" and reason != before.reason:
            self._warn_rarely(f"{mode}: {reason}.")
        self._reported, self._reported_s = status, now_s
        message = messages.status_message(status, self._load, now_s, self._arm.frame_id)
        self._diagnostics.publish(message)
        message.status[0].name = self.get_fully_qualified_name()[1:]  # All rigs share this topic.
        self._shared_diagnostics.publish(message)

    def _stop(self) -> str:
        self._arm.stop(Reason(Cause.STOP_REQUESTED), self._now_s())
        return "The arm holds still until it is resumed."

    def _resume(self) -> str:
        require(not (fault := self._fault()), f"The arm stays stopped: {fault}.")
        self._watchdog.forget_stalled()  # Otherwise the arm could not even be parked.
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


def main() -> None:
    wake_promptly()
    run_node("arm", ArmNode)


if __name__ == "__main__":
    main()
