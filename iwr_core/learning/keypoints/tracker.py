"""Runs a task's stages in closed loop: it tells the policy where to go next, or holds the arm."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from iwr_core.data.labels import GRIPPER
from iwr_core.learning.keypoints import view
from iwr_core.learning.keypoints.doubts import Doubt
from iwr_core.learning.keypoints.perception import Perception
from iwr_core.learning.keypoints.sightings import Frame, Sighting
from iwr_core.learning.keypoints.stages import EMPTY, OPEN, Kind
from iwr_core.learning.keypoints.steps import staged_state
from iwr_core.robot.rotations import wrap

_YAW = 5
_MOST_DOUBTS = 3  # It gives up after this many looks in a row that leave it in doubt.
_SETTLED = 0.04
_ARRIVED_M = 0.008
_JUMP_M = 0.02  # After a keypoint has jumped this far, the arm backs off and comes down anew.
_BACK_OFF_M, _RISE_M = 0.06, 0.014  # How high above the keypoint it backs off, and how far a step.
_SLIPPED_M = 0.018  # A push ends if the fingers are this far beside its line.
_PUSHED_M = 0.013  # A push is done when the thing is this near its goal.


class Mark(TypedDict):
    stage: int  # Counted from 1.
    kind: Kind
    x: float  # From 0 to 1, across the live frame and down it.
    y: float


@dataclass(frozen=True)
class Move:
    """A motion that needs no policy: straight up, or none at all."""

    rise_m: float
    opening: float

    def actions(self, horizon: int) -> np.ndarray:
        actions = np.zeros((horizon, GRIPPER + 1))
        actions[:, 2] = np.clip(self.rise_m - _RISE_M * np.arange(horizon), 0, _RISE_M)
        actions[:, GRIPPER] = self.opening
        return actions


def _place(state: np.ndarray) -> complex:
    return complex(state[0], state[1])


class Tracker:
    def __init__(self, perception: Perception) -> None:
        self._perception, self._stages = perception, perception.keypoints.stages
        self.reset()

    def reset(self) -> None:
        self.number = 0  # Of the stage under way.
        self.doubt: Doubt | None = None
        self.homography: np.ndarray | None = None
        self._sightings = {
            number: Sighting(self._perception, number, stage.detection)
            for number, stage in enumerate(self._stages)
            if stage.detection
        }
        self._reached: list[np.ndarray] = []  # The state at which each stage so far began.
        self._back_off_to_m, self._way = -math.inf, complex(1)
        self._stroke_m, self._is_done, self._doubts = 0.0, False, 0

    def warm_up(self) -> None:
        self._perception.describe(self._perception.view)

    def act(
        self,
        image: np.ndarray,
        states: np.ndarray,
        policy: Callable[[np.ndarray], np.ndarray],
        horizon: int,
    ) -> np.ndarray:
        """Returns a chunk for the newest frame. `policy` gives one for staged states."""
        if self.has_given_up:
            return Move(0, float(states[-1, GRIPPER] > OPEN)).actions(horizon)
        step = self._step(image, states)
        self._doubts = self._doubts + 1 if self.doubt else 0
        return step.actions(horizon) if isinstance(step, Move) else policy(step)

    @property
    def has_given_up(self) -> bool:
        """The arm then stays still, so that it never starts while a person mends the scene."""
        return self._doubts >= _MOST_DOUBTS

    def marks(self) -> list[Mark]:
        """Returns the keypoints that lie ahead, as far as they are known."""
        marks = []
        for number in range(self.number, len(self._stages) - 1):
            if self.homography is not None and (goal := self.keypoint(number)) is not None:
                seen = self._perception.camera.fractions(goal[:3])
                x, y = view.in_the_live_view(seen, self.homography).round(3).tolist()
                marks.append(Mark(stage=number + 1, kind=self._stages[number].kind, x=x, y=y))
        return marks

    def _step(self, image: np.ndarray, states: np.ndarray) -> np.ndarray | Move:
        state, self.doubt = states[-1], None
        opening = float(state[GRIPPER] > OPEN)  # The command that leaves the fingers as they are.
        self._reached = self._reached or [state]
        if self.homography is None:
            self.homography = view.alignment(self._perception.view, image)
        if self.homography is None:
            self.doubt = Doubt("view")
            return Move(0, opening)
        frame = Frame(self._perception, view.aligned(image, self.homography))
        if state[2] >= self._back_off_to_m - _ARRIVED_M:
            self._back_off_to_m = -math.inf
            self._advance(state, settled=abs(state[GRIPPER] - states[-2:][0][GRIPPER]) < _SETTLED)
        if self._is_done:
            return Move(0, opening)
        self._look(frame, state, opening)
        goal = self.keypoint(self.number)
        if self._back_off_to_m > state[2]:
            lets_go = self._stages[self.number].kind == "grasp"
            is_clear = not lets_go or state[GRIPPER] > OPEN
            return Move(is_clear * (self._back_off_to_m - state[2]), 1 if lets_go else opening)
        if goal is None:
            unseen = next(s for n, s in self._sightings.items() if n >= self.number and not s.peak)
            self.doubt = Doubt(unseen.doubt, unseen.number, self._stages[unseen.number].kind)
            return Move(0, opening)
        before = self._reached[-1].copy()
        if self._pushes(self.number) and self._stages[self.number].kind == "lift":
            start = _place(goal) - self._way * self._stroke_m
            before[:2] = start.real, start.imag
        return staged_state(states, goal, before, self._stages[self.number].kind)

    def _pushes(self, number: int) -> bool:
        return number in self._sightings and self._sightings[number].detection.ahead_m > 0

    def _ends_of_push(self, number: int) -> tuple[complex | None, complex | None]:
        """Returns where the pushed thing is and where it must go, for either stage of a push."""
        touch = number - (self._stages[number].kind == "lift")
        ends = [
            self._sightings[n].place
            if n in self._sightings
            else _place(np.array(self._stages[n].state))
            for n in (touch, touch + 1)
        ]
        return ends[0], ends[1]

    def keypoint(self, number: int) -> np.ndarray | None:
        """Returns the state at which this stage or a later one ends, or None if it is unknown."""
        stage, goal = self._stages[number], np.array(self._stages[number].state)
        if "shifted" in (stage.position, stage.yaw):
            before = self._reached[-1] if number == self.number else self.keypoint(number - 1)
            if before is None:
                return None
            if stage.position == "shifted":
                goal[:2] = before[:2] + stage.shift[:2]
            if stage.yaw == "shifted":
                goal[_YAW] = wrap(before[_YAW] + stage.shift[_YAW])
        if sighting := self._sightings.get(number):
            if not sighting.peak or (place := sighting.place) is None:
                return None
            if self._pushes(number):
                if None in self._ends_of_push(number):
                    return None
                place -= sighting.detection.ahead_m * self._way
            goal[:2] = place.real, place.imag
            if stage.yaw == "detected":
                goal[_YAW] = sighting.peak.heading_rad
        return goal

    def _go_to(self, number: int, state: np.ndarray) -> None:
        self._reached, self.number = [*self._reached[:number], state], number

    def _retry(self, number: int, state: np.ndarray) -> None:
        """Backs off, and begins a stage again from there."""
        self._back_off_to_m = max(state[2], self._stages[number].state[2] + _BACK_OFF_M)
        self._go_to(number, np.array([*state[:2], self._back_off_to_m, *state[3:]]))

    def _advance(self, state: np.ndarray, settled: bool) -> None:
        number, stage, opening = self.number, self._stages[self.number], state[GRIPPER]
        grasps = [n for n, s in enumerate(self._stages[: number + 1]) if s.kind == "grasp"]
        holding = grasps and all(s.kind != "release" for s in self._stages[grasps[-1] : number])
        if holding and opening < EMPTY < self._stages[grasps[-1]].state[GRIPPER]:
            if grasps[-1] in self._sightings:  # The grasp has missed, or the thing has dropped.
                self._sightings[grasps[-1]].distrust()
            self._retry(grasps[-1], state)
        elif (goal := self.keypoint(number)) is None:
            return
        elif stage.kind == "finish":
            self._is_done = math.dist(state[:3], goal[:3]) < 2 * _ARRIVED_M
        elif self._has_arrived(state, goal, settled):
            if stage.kind == "touch":
                self._stroke_m = abs(complex(*self._stages[number + 1].shift[:2]))
            if stage.kind == "lift" and self._pushes(number) and self._pushes(number - 1):
                self._retry(number - 1, state)  # From above, it sees whether the push is done.
            else:
                self._go_to(number + 1, state)

    def _has_arrived(self, state: np.ndarray, goal: np.ndarray, settled: bool) -> bool:
        kind, opening = self._stages[self.number].kind, state[GRIPPER]
        if kind == "grasp":
            return bool(settled and opening < max(OPEN, (1 + goal[GRIPPER]) / 2))
        if kind == "release":
            return bool(opening > OPEN)
        if kind == "touch":
            return math.dist(state[:3], goal[:3]) < _ARRIVED_M
        if not self._pushes(self.number):
            return math.dist(state[:2], goal[:2]) < _ARRIVED_M
        off = (_place(state) - _place(goal)) / self._way
        return off.real > -_ARRIVED_M / 2 or abs(off.imag) > _SLIPPED_M

    def _look(self, frame: Frame, state: np.ndarray, opening: float) -> None:
        number, kind = self.number, self._stages[self.number].kind
        ahead = [sighting for n, sighting in self._sightings.items() if n >= number]
        if kind == "lift":
            if self._pushes(number - 1):
                pushed = self._sightings[number - 1]
                if pushed.follow(frame, _place(state) + pushed.detection.ahead_m * self._way):
                    self._aim()
            return
        own, before = self._sightings.get(number), self.keypoint(number)
        is_closing = kind == "grasp" and opening < 0.5
        if ahead and not is_closing and (before is None or (own and own.needs_a_look(frame))):
            for sighting in ahead:
                sighting.look(frame)
        if self._pushes(number):
            self._aim()
            thing, target = self._ends_of_push(number)
            if thing is not None and target is not None and abs(target - thing) < _PUSHED_M:
                self._go_to(number + 1, state)
                self._go_to(number + 2, state)
                return
        if before is not None and (after := self.keypoint(number)) is not None:
            is_low = state[2] < after[2] + _BACK_OFF_M - _ARRIVED_M
            if math.dist(before[:2], after[:2]) > _JUMP_M and is_low:
                self._retry(number, state)

    def _aim(self) -> None:
        """Points a push at its goal. Over the last stretch of a stroke, it keeps its direction."""
        thing, target = self._ends_of_push(self.number)
        least_m = 0.03 if self._stages[self.number].kind == "lift" else 1e-3
        if thing is not None and target is not None and abs(target - thing) > least_m:
            self._way = (target - thing) / abs(target - thing)
