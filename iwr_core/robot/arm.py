"""The arm's controller: the only place where a pose setpoint becomes a joint command.

Teleop, replay and the policy all send chunks here. Whatever goes wrong, the arm holds: it drops
the remaining points and repeats its last command, including the gripper's.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from iwr_core.robot.chunk import Chunk, Playback, Point
from iwr_core.robot.health import Joints, StrainMonitor
from iwr_core.robot.homing import Homing
from iwr_core.robot.limits import SLACK_M, Limiter, LimitError
from iwr_core.robot.pose import Pose
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig

Source = Literal["teleop", "policy"]
Mode = Literal["waiting", "holding", "teleop", "policy", "homing", "stopped"]

_SILENT = {"teleop": Cause.TELEOP_SILENT, "policy": Cause.POLICY_SILENT}
_STAMP_SLACK_S = 1e-4  # Stamps are rounded on their way through messages.
_TELEOP_AGE_S = 0.5
_CREEP_M_S = 0.045  # A slow hand or Shift asks for less than this, and a plain key for more.


class Status(NamedTuple):
    """What the arm reports about itself. The defaults describe an arm that has not reported yet."""

    mode: Mode = "waiting"
    reason: Reason | None = None  # Why it holds or is stopped, or which limit it has met.
    limit_hits: int = 0
    interruptions: int = 0  # Stops, take-overs and homings. Each one ends a policy's rollout.
    interruption: Reason | None = None  # The latest of them.
    faults: int = 0  # Holds and stops that the rig caused, and that no policy is to blame for.
    fault: Reason | None = None  # The latest of them.
    holds: int = 0  # How often it has dropped its remaining points for a reason.


class Arm:
    """`Status` describes the public attributes that it shares with this class."""

    def __init__(self, rig: Rig, frame_id: str, soft_floor_m: float | None = None) -> None:
        """Only a slow move goes below `soft_floor_m`, which stands for a table not yet measured."""
        self.frame_id = frame_id
        self.mode: Mode = "waiting"
        self.reason: Reason | None = Reason(Cause.NO_JOINT_STATES)
        self.interruption: Reason | None = None
        self.fault: Reason | None = None
        self.limit_hits = self.interruptions = self.faults = self.holds = 0
        self._relieved = self._paused_idle = self._faulty = False
        self._rig, self._limits = rig, rig.limits
        self._model, self._limiter = rig.model, rig.limiter
        self._soft_floor = None
        if soft_floor_m is not None:
            self._soft_floor = Limiter(replace(rig.limits, floor_m=soft_floor_m), rig.model)
        self._strain = StrainMonitor(rig)
        self._reading: Joints | None = None
        self._joints = rig.model.home_rad
        self.measured = self.target = self._model.forward(self._joints)  # until the first reading
        self._playback: Playback | None = None
        self._homing: Homing | None = None
        self.measured_s = -math.inf  # when the last plausible reading arrived
        self._ticked_s = self._heartbeat_s = self._gripped_s = -math.inf
        self._fresh_from_s = self._stopped_s = -math.inf
        self._arrived_at: Pose | None = None  # avoids solving for the same goal on every tick
        self._stop_on_attach: Reason | None = None

    @property
    def status(self) -> Status:
        return Status(*(getattr(self, name) for name in Status._fields))

    @property
    def is_moving(self) -> bool:
        return self.mode in ("teleop", "policy", "homing")

    def on_joints(self, reading: Joints, now_s: float) -> None:
        if not reading.is_plausible(self._model):
            return  # It counts as no reading, so the arm holds if this goes on.
        self._reading, self.measured_s = reading, now_s
        self.measured = self._model.forward(reading.angles, reading.finger_m)
        if self.mode == "waiting":
            self._target_from_reading(reading, self._limiter.clip(self.measured).finger_m)
            self._ticked_s, self.mode = now_s, "holding"
            self._hold(None, now_s)

    def on_chunk(self, source: Source, chunk: Chunk, now_s: float) -> Reason | None:
        """Accepts the chunk and returns None, or returns why it was refused."""
        if refusal := self._reason_to_ignore(source, chunk, now_s):
            return refusal
        if source == "teleop":
            if chunk.points and not self._gripped(now_s):
                self._interrupt(Reason(Cause.TAKE_OVER))
            self._gripped_s = now_s if chunk.points else -math.inf
        if not chunk.points:
            if self.mode == source:
                self._hold(None, now_s)
            return None
        try:
            self._follow(source, chunk, now_s)
        except LimitError as error:
            reason = Reason(Cause.CHUNK_REFUSED, source=source, reason=error.reason)
            self.limit_hits += 1
            self._hold(reason, now_s)
            return reason
        return None

    def on_flood(self, source: Source, reason: Reason, now_s: float) -> None:
        """A chunk was dropped unread. It may have been a cancel, so its source's motion ends."""
        if self.mode == source:
            self._hold(reason, now_s)

    def on_heartbeat(self, now_s: float) -> None:
        """Notes that the policy is alive. Teleop's chunks serve as its heartbeat."""
        if self.mode == "policy":
            self._heartbeat_s = now_s

    def stop(self, reason: Reason, now_s: float) -> None:
        """Holds the arm until `resume` is called."""
        if self.mode == "waiting":
            self._stop_on_attach = reason
        elif self.mode != "stopped":
            self._hold(reason, now_s)
            self.mode, self._stopped_s, self._relieved = "stopped", now_s, False
            self._interrupt(Reason(Cause.STOP, reason=reason))

    def fail(self, reason: Reason, now_s: float) -> None:
        """Stops the arm for a rig fault, which replaces the reason for any earlier stop."""
        if self.reason != reason:
            self._count_fault(reason)
        self.stop(reason, now_s)
        self.reason = reason

    def resume(self, now_s: float) -> None:
        self._stop_on_attach = None
        if self.mode == "stopped":
            self.mode, self._strain = "holding", StrainMonitor(self._rig)
            self._hold(None, now_s)

    def home(self, now_s: float, to_sleep: bool = False) -> None:
        """Starts the move to the start pose or the sleep pose, or raises LimitError."""
        if self.mode in ("waiting", "stopped"):
            raise LimitError(Cause.NOT_READY, mode=self.mode, reason=self.reason)
        if self._gripped(now_s):
            raise LimitError(Cause.BEING_DRIVEN)
        self._hold(None, now_s)
        self._homing = Homing(self._joints, self._rig, to_sleep)
        self.mode = "homing"
        self._interrupt(Reason(Cause.HOMING))

    def tick(self, now_s: float) -> Joints | None:
        """The command for this control period. None until the first joint state arrives."""
        if self._reading is None:
            return None
        dt_s, self._ticked_s = now_s - self._ticked_s, now_s
        silence_s = self._limits.silence_s
        was_faulty, self._faulty = self._faulty, False
        if self._stop_on_attach:
            self.stop(self._stop_on_attach, now_s)
        elif not 0 <= dt_s <= silence_s:
            self._pause(Reason(Cause.CLOCK_JUMPED), now_s, was_faulty)
        elif not self._has_fresh_reading(now_s):
            self._pause(Reason(Cause.JOINT_STATES_STOPPED), now_s, was_faulty)
        elif fault := self._strain.fault(
            self._reading, self.measured, self._joints, self.target, now_s
        ):
            self.stop(fault, now_s)
            self._relieve(self._reading)
        elif self.mode == "stopped" and self._strain.presses(now_s - self._stopped_s):
            self._relieve(self._reading)
        elif self._playback and not 0 <= now_s - self._heartbeat_s <= silence_s:
            if self.mode == "policy":
                self._count_fault(Reason(Cause.HEARTBEAT_LOST))
            self._hold(Reason(_SILENT[self.mode]), now_s)
        elif self._paused_idle:
            self._hold(None, now_s)
        elif dt_s > 0:
            self._move(now_s, min(dt_s, 2 * self._rig.period_s))  # A late tick must not jump.
        return Joints(self._joints, self.target.finger_m)

    def _has_fresh_reading(self, now_s: float) -> bool:
        return 0 <= now_s - self.measured_s <= self._limits.silence_s

    def _relieve(self, reading: Joints) -> None:
        """Takes the pressure off whatever blocks the arm, once in each stop."""
        if not self._relieved:
            self._relieved = True
            self._target_from_reading(reading, self.target.finger_m)

    def _target_from_reading(self, reading: Joints, finger_m: float) -> None:
        """Takes the target from the measured pose, which is done only on attaching or if blocked.

        The arm sags below its target, so doing it again and again would make the arm sink.
        """
        self._joints = np.clip(reading.angles, self._model.lower_rad, self._model.upper_rad)
        self.target = self._model.forward(self._joints, finger_m)

    def _interrupt(self, reason: Reason) -> None:
        self.interruptions, self.interruption = self.interruptions + 1, reason

    def _count_fault(self, reason: Reason) -> None:
        self.faults, self.fault = self.faults + 1, reason

    def _gripped(self, now_s: float) -> bool:
        """Whether a held grip gives teleop priority, as it does even if its chunks are refused."""
        return self.mode == "teleop" or 0 <= now_s - self._gripped_s <= self._limits.silence_s

    def _move(self, now_s: float, dt_s: float) -> None:
        if self._homing:
            self._joints = self._homing.advance(self._joints, dt_s)
            self.target = self._model.forward(self._joints, self._rig.start_pose.finger_m)
            if self._homing.finished:
                self._hold(None, now_s)
        elif self._playback and (goal := self._playback.sample(now_s)) is not self._arrived_at:
            try:
                self._joints, self.target = self._limiter.advance(
                    self._joints, self.target, goal, dt_s
                )
            except LimitError as error:
                self.limit_hits += 1
                self._hold(error.reason, now_s)
            else:
                there = self.target.rotation is goal.rotation and not self.target.distance_m(goal)
                self._arrived_at = goal if there else None

    def _reason_to_ignore(self, source: Source, chunk: Chunk, now_s: float) -> Reason | None:
        """Why this chunk must be ignored, if it must. An ignored chunk changes no state."""
        if chunk.frame_id != self.frame_id:
            return Reason(Cause.WRONG_FRAME, frame_id=self.frame_id)
        if self.mode in ("waiting", "stopped", "homing"):
            return Reason(Cause.BUSY, mode=self.mode)
        if source == "policy" and self._gripped(now_s):
            return Reason(Cause.TELEOP_ACTIVE)
        if not chunk.points:
            return None  # Cancelling is safe however late it comes.
        oldest_s = _TELEOP_AGE_S if source == "teleop" else self._limits.chunk_age_s
        if not -_STAMP_SLACK_S <= now_s - chunk.stamp_s <= oldest_s:
            return Reason(Cause.STALE, age_s=now_s - chunk.stamp_s)
        if chunk.stamp_s < self._fresh_from_s - _STAMP_SLACK_S:
            return Reason(Cause.SUPERSEDED)
        return None

    def _follow(self, source: Source, chunk: Chunk, now_s: float) -> None:
        chunk.check_form()
        current, first_s = Point(self._ticked_s, self.target), chunk.points[0].time_s
        playback = self._playback if self._playback and self.mode == source else Playback(current)
        setpoints = chunk.points_left(current, resting=playback.stays_at(self.target))
        points = [
            Point(time_s, self._limiter.clip(pose, self.target)) for time_s, pose in setpoints
        ]
        inside, points = points, self._above_the_soft_floor(points, current)
        previous = playback.pose_before(first_s) or self.target
        for _, pose in points:
            self._limiter.check_step(previous, pose)
            previous = pose
        playback.replace(first_s, points, current)
        self._playback, self.mode, self.reason, self._heartbeat_s = playback, source, None, now_s
        self._paused_idle = False
        if _differ(setpoints, points):
            self.limit_hits += 1
            is_soft = _differ(inside, points)
            self.reason = Reason(Cause.SOFT_FLOOR if is_soft else Cause.TARGET_CLIPPED)

    def _above_the_soft_floor(self, points: list[Point], current: Point) -> list[Point]:
        """The points, of which those that come down quickly stay above the soft floor."""
        if self._soft_floor is None:
            return points
        allowed = [current]
        for time_s, pose in points:
            before = allowed[-1]
            if before.pose.position[2] - pose.position[2] > _CREEP_M_S * (time_s - before.time_s):
                pose = self._soft_floor.clip(pose, before.pose)
            allowed.append(Point(time_s, pose))
        return allowed[1:]

    def _pause(self, reason: Reason, now_s: float, counted: bool) -> None:
        """Holds during a fault. The reason outlasts the fault only if a motion was cut short."""
        idle = self.mode == "holding" and (self._paused_idle or not self.reason)
        self._hold(reason, now_s)
        self._paused_idle, self._faulty = idle, True
        if not counted:
            self._count_fault(reason)

    def _hold(self, reason: Reason | None, now_s: float) -> None:
        self._playback = self._homing = self._arrived_at = None
        self._fresh_from_s, self._paused_idle = now_s, False
        self.holds += bool(reason)
        if self.mode != "stopped":
            self.mode, self.reason = "holding", reason


def _differ(asked: list[Point], allowed: list[Point]) -> bool:
    return any(a.pose.distance_m(b.pose) > SLACK_M for a, b in zip(asked, allowed, strict=True))
