"""The one place where a wish becomes a joint command.

Teleop, replay and the policy all send chunks here. Whatever goes wrong, the answer is the same:
the points still to come are dropped, and the last command is repeated, the finger's wish included.
"""

import math
from typing import Literal

import numpy as np

from iwr_core.robot import kinematics
from iwr_core.robot.chunk import Chunk, Playback, Point
from iwr_core.robot.health import Joints, Strain
from iwr_core.robot.homing import Homing
from iwr_core.robot.limits import SLACK_M, LimitError
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig

Source = Literal["teleop", "policy"]
Mode = Literal["waiting", "holding", "teleop", "policy", "homing", "stopped"]

TAKE_OVER = "a take-over"
OUTDATED = "it was stamped before the last hold, stop, take-over or homing ended"

_SILENT = {
    "teleop": "the controller or the keyboard fell silent, as when the headset sleeps",
    "policy": "the policy fell silent, as when a camera stalls",
}
_STAMP_SLACK_S = 1e-4  # Stamps are rounded on their way through messages.
_TELEOP_AGE_S = 0.5


class Arm:
    def __init__(self, rig: Rig, frame_id: str) -> None:
        self.frame_id = frame_id
        self.mode: Mode = "waiting"
        self.reason = "no joint states have come from the motors"  # why it holds, or was limited
        self.limit_hits = 0
        self.holds = 0  # How often it has dropped what it was asked, for whatever reason.
        self.interruptions = 0  # Stops, take-overs and homings. Each ends a policy's rollout.
        self.interrupted_by = ""
        self.faults = 0  # Holds that no wish of a policy's caused.
        self.fault = ""
        self._strained = self._paused_idle = self._faulty = False
        self._rig, self._limits = rig, rig.limits
        self._strain = Strain(rig.limits, rig.lag_s)
        self._reading: Joints | None = None
        self._joints = np.zeros(6)
        self.measured = self.target = kinematics.forward(self._joints)  # until the first reading
        self._playback: Playback | None = None
        self._homing: Homing | None = None
        self.measured_s = -math.inf  # when the last sound reading came
        self._ticked_s = self._heard_s = self._gripped_s = -math.inf
        self._fresh_from_s = -math.inf
        self._arrived_at: Pose | None = None  # spares solving for one pose again and again
        self._stop_on_attach: str | None = None

    @property
    def is_moving(self) -> bool:
        return self.mode in ("teleop", "policy", "homing")

    def on_joints(self, reading: Joints, now_s: float) -> None:
        if not reading.is_plausible():
            return  # The same as silence, which holds the arm.
        self._reading, self.measured_s = reading, now_s
        self.measured = kinematics.forward(reading.angles, reading.finger_m)
        if self.mode == "waiting":
            self._adopt(reading, self._limits.clip(self.measured).finger_m)
            self._ticked_s, self.mode = now_s, "holding"
            self._hold("", now_s)

    def on_chunk(self, source: Source, chunk: Chunk, now_s: float) -> str | None:
        """Takes the chunk and returns None, or returns why it was refused."""
        if refusal := self._not_for_now(source, chunk, now_s):
            return refusal
        if source == "teleop":
            if chunk.points and not self._gripped(now_s):
                self._interrupt(TAKE_OVER)
            self._gripped_s = now_s if chunk.points else -math.inf
        if not chunk.points:
            if self.mode == source:
                self._hold("", now_s)
            return None
        try:
            self._follow(source, chunk, now_s)
        except LimitError as error:
            reason = f"a {source} chunk was refused: {error}"
            self.limit_hits += 1
            self._hold(reason, now_s)
            return reason
        return None

    def on_flood(self, source: Source, reason: str, now_s: float) -> None:
        """A chunk was dropped unread. It may have been a cancel, so its source's motion ends."""
        if self.mode == source:
            self._hold(reason, now_s)

    def on_heartbeat(self, now_s: float) -> None:
        """The policy lives. Teleop has no heartbeat but its chunks."""
        if self.mode == "policy":
            self._heard_s = now_s

    def stop(self, reason: str, now_s: float) -> None:
        """Holds until `resume`."""
        if self.mode == "waiting":
            self._stop_on_attach = reason
        elif self.mode != "stopped":
            self._hold(reason, now_s)
            self.mode = "stopped"
            self._interrupt(f"a stop: {reason}")

    def fail(self, reason: str, now_s: float) -> None:
        """Stops for a fault of the rig's, which outranks whatever stopped the arm before."""
        if self.reason != reason:
            self._count_fault(reason)
        self.stop(reason, now_s)
        self.reason = reason

    def resume(self, now_s: float) -> None:
        self._stop_on_attach = None
        if self.mode == "stopped":
            self.mode, self._strain = "holding", Strain(self._limits, self._rig.lag_s)
            # Or it would press on, and stop again at once.
            if self._strained and self._reading and self._is_heard(now_s):
                self._adopt(self._reading, self.target.finger_m)
            self._strained = False
            self._hold("", now_s)

    def home(self, now_s: float, to_sleep: bool = False) -> None:
        """Starts the move to the start pose or the sleep pose, or raises LimitError."""
        if self.mode in ("waiting", "stopped"):
            raise LimitError(f"the arm is {self.mode}: {self.reason}")
        if self._gripped(now_s):
            raise LimitError("someone is driving it; let go of the grip or the keys")
        self._hold("", now_s)
        self._homing = Homing(self._joints, self._rig.start_pose, self._limits, to_sleep)
        self.mode = "homing"
        self._interrupt("homing")

    def tick(self, now_s: float) -> Joints | None:
        """The command for this control period. None until the motors have been heard."""
        if self._reading is None:
            return None
        dt_s, self._ticked_s = now_s - self._ticked_s, now_s
        silence_s = self._limits.silence_s
        was_faulty, self._faulty = self._faulty, False
        if self._stop_on_attach:
            self.stop(self._stop_on_attach, now_s)
        elif not 0 <= dt_s <= silence_s:
            self._pause("the clock jumped, or the control loop stalled", now_s, was_faulty)
        elif not self._is_heard(now_s):
            self._pause("the motors' joint states have stopped", now_s, was_faulty)
        elif fault := self._strain.fault(
            self._reading, self.measured, self._joints, self.target, now_s
        ):
            self._strained = True
            self.stop(fault, now_s)
        elif self._playback and not 0 <= now_s - self._heard_s <= silence_s:
            if self.mode == "policy":
                self._count_fault("the policy's heartbeat or the camera fell silent")
            self._hold(_SILENT[self.mode], now_s)
        elif self._paused_idle:
            self._hold("", now_s)
        elif dt_s > 0:
            self._move(now_s, min(dt_s, 2 * self._rig.period_s))  # A late tick earns no leap.
        return Joints(self._joints, self.target.finger_m)

    def _is_heard(self, now_s: float) -> bool:
        return 0 <= now_s - self.measured_s <= self._limits.silence_s

    def _adopt(self, reading: Joints, finger_m: float) -> None:
        """Takes the target from the measured pose, which is done only on attaching or resuming.

        The arm sags below its target, so doing it again and again would make the arm sink.
        """
        self._joints = np.clip(reading.angles, kinematics.LOWER_RAD, kinematics.UPPER_RAD)
        self.target = kinematics.forward(self._joints, finger_m)

    def _interrupt(self, cause: str) -> None:
        self.interruptions, self.interrupted_by = self.interruptions + 1, cause

    def _count_fault(self, cause: str) -> None:
        self.faults, self.fault = self.faults + 1, cause

    def _gripped(self, now_s: float) -> bool:
        """A hand that grips outranks the policy, even while its own wishes are being refused."""
        return self.mode == "teleop" or 0 <= now_s - self._gripped_s <= self._limits.silence_s

    def _move(self, now_s: float, dt_s: float) -> None:
        if self._homing:
            self._joints = self._homing.advance(self._joints, dt_s)
            self.target = kinematics.forward(self._joints, self._rig.start_pose.finger_m)
            if self._homing.finished:
                self._hold("", now_s)
        elif self._playback and (goal := self._playback.sample(now_s)) is not self._arrived_at:
            try:
                self._joints, self.target = self._limits.advance(
                    self._joints, self.target, goal, dt_s
                )
            except LimitError as error:
                self.limit_hits += 1
                self._hold(str(error), now_s)
            else:
                there = self.target.rotation is goal.rotation and not self.target.distance_m(goal)
                self._arrived_at = goal if there else None

    def _not_for_now(self, source: Source, chunk: Chunk, now_s: float) -> str | None:
        """Why this chunk has no say over the arm. Such a chunk changes nothing at all."""
        if chunk.frame_id != self.frame_id:
            return f"its frame_id is not {self.frame_id!r}: it is meant for another arm"
        if self.mode in ("waiting", "stopped", "homing"):
            return f"the arm is {self.mode}"
        if source == "policy" and self._gripped(now_s):
            return "teleop has the arm"
        if not chunk.points:
            return None  # Cancelling is safe however late it comes.
        oldest_s = _TELEOP_AGE_S if source == "teleop" else self._limits.chunk_age_s
        if not -_STAMP_SLACK_S <= now_s - chunk.stamp_s <= oldest_s:
            return f"its stamp is {now_s - chunk.stamp_s:.2f} s old; copy it from arm/target"
        if chunk.stamp_s < self._fresh_from_s - _STAMP_SLACK_S:
            return OUTDATED
        return None

    def _follow(self, source: Source, chunk: Chunk, now_s: float) -> None:
        chunk.check_form()
        current, first_s = Point(self._ticked_s, self.target), chunk.points[0].time_s
        playback = self._playback if self._playback and self.mode == source else Playback(current)
        wished = chunk.points_left(current, resting=playback.stays_at(self.target))
        points = [Point(time_s, self._limits.clip(pose, self.target)) for time_s, pose in wished]
        previous = playback.pose_before(first_s) or self.target
        for _, pose in points:
            self._limits.check_step(previous, pose)
            previous = pose
        playback.replace(first_s, points, current)
        self._playback, self.mode, self.reason, self._heard_s = playback, source, "", now_s
        self._paused_idle = False
        if any(a.pose.distance_m(b.pose) > SLACK_M for a, b in zip(wished, points, strict=True)):
            self.limit_hits += 1
            self.reason = "the target was kept inside the workspace box and above the floor"

    def _pause(self, reason: str, now_s: float, counted: bool) -> None:
        """The reason stays if it cut a motion short, and otherwise ends with its cause."""
        idle = self.mode == "holding" and (self._paused_idle or not self.reason)
        self._hold(reason, now_s)
        self._paused_idle, self._faulty = idle, True
        if not counted:
            self._count_fault(reason)

    def _hold(self, reason: str, now_s: float) -> None:
        self._playback = self._homing = self._arrived_at = None
        self._fresh_from_s, self._paused_idle = now_s, False
        self.holds += bool(reason)
        if self.mode != "stopped":
            self.mode, self.reason = "holding", reason
