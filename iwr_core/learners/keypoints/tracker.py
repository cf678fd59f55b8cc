"""Runs a task's stages in closed loop: it tells the policy where to go next, or holds the arm."""

import math
from collections.abc import Callable

import numpy as np

from iwr_core.data import view
from iwr_core.data.labels import GRIPPER
from iwr_core.learners.keypoints.doubts import Doubt
from iwr_core.learners.keypoints.moves import Move, homed_in
from iwr_core.learners.keypoints.perception import Perception
from iwr_core.learners.keypoints.pushing import Push
from iwr_core.learners.keypoints.sightings import Frame, Sighting
from iwr_core.learners.keypoints.stages import Kind, grasp_before
from iwr_core.learners.keypoints.steps import GOAL, staged_state
from iwr_core.learners.keypoints.strokes import Wipe, behind
from iwr_core.policy.protocol import Mark
from iwr_core.robot.grip import OPEN, Grip
from iwr_core.robot.rotations import wrap

_YAW = 5
_MOST_DOUBTS = 3  # It gives up after this many looks in a row that leave it in doubt.
_SETTLED = 0.04
_ARRIVED_M = 0.008
_JUMP_M = 0.02  # After a keypoint has jumped this far, the arm backs off and comes down anew.
_BACK_OFF_M = 0.06  # How high above the keypoint it backs off.
_MOST_OFFSET_M = 0.01
_LIFTED_M = 0.02  # What is let go below this height does not fall.
_PRESS_M = 0.003  # States do not show how hard a demo pressed, so a wipe aims this far below them.


def _place(state: np.ndarray) -> complex:
    return complex(state[0], state[1])


class Tracker:
    """It serves one rollout."""

    def __init__(self, perception: Perception, grip: Grip) -> None:
        self._perception, self._stages = perception, perception.keypoints.stages
        self.grip = grip
        self.number = 0  # Of the stage under way.
        self.doubt: Doubt | None = None
        self.homography: np.ndarray | None = None
        self._sightings = {
            number: Sighting(self._perception, number, stage.detection)
            for number, stage in enumerate(self._stages)
            if stage.detection
        }
        self._pushes: dict[int, Push] = {}  # Under the numbers of both its stages.
        for n, sighting in self._sightings.items():
            if self._stages[n].kind == "touch" and sighting.detection.ahead_m:
                self._pushes[n] = self._pushes[n + 1] = Push(sighting, self._sightings[n + 1])
        self._wipe: Wipe | None = None  # The one under way.
        self._reached: list[np.ndarray] = []  # The state at which each stage so far began.
        self._backs_off_to: np.ndarray | None = None
        self.is_done, self._doubts = False, 0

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
            return Move(float(states[-1, GRIPPER] > OPEN)).actions(horizon)
        step = self._step(image, states)
        self._doubts = self._doubts + 1 if self.doubt else 0
        if isinstance(step, Move):
            return step.actions(horizon)
        if self._kind == "lift":
            return policy(step)
        return homed_in(policy(step), step[-1, GOAL][:2] - step[-1, :2])

    @property
    def has_given_up(self) -> bool:
        """The arm then stays still, so that it never starts while a person fixes the scene."""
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
        if not self._reached:
            self._start, self._reached = state, [state]
        if self.homography is None:
            self.homography = view.alignment(self._perception.view, image)
        if self.homography is None:
            self.doubt = Doubt("view")
            return Move(opening)
        frame = Frame(self._perception, view.aligned(image, self.homography))
        if push := self._stroke:
            push.follow(frame, _place(state))
        if self._backs_off_to is None or math.dist(state[:3], self._backs_off_to) < 2 * _ARRIVED_M:
            self._backs_off_to = None
            self._advance(state, settled=abs(state[GRIPPER] - states[-2:][0][GRIPPER]) < _SETTLED)
            self._retry_a_lost_grasp(state)
        if self.is_done:
            return Move(opening)
        if self._backs_off_to is None and self._kind != "lift":
            self._look(frame, state, opening)
        if self._backs_off_to is not None:
            if self._kind == "grasp" and not opening:
                return Move(opening=1)
            return Move(opening, tuple(self._backs_off_to - state[:3]))
        if (goal := self.keypoint(self.number)) is None:
            unseen = next(s for n, s in self._sightings.items() if n >= self.number and not s.peak)
            self.doubt = Doubt(unseen.doubt, unseen.number, self._stages[unseen.number].kind)
            return Move(opening)
        before = self._reached[-1].copy()
        if stroke := self._stroke or self._wipe:
            start, lead = complex(behind(stroke.start, stroke.lead)), stroke.lead
            before[:2], goal[:2] = (start.real, start.imag), (lead.real, lead.imag)
            goal[2] -= _PRESS_M * (stroke is self._wipe)
        return staged_state(states, goal, before, self._kind)

    @property
    def _kind(self) -> Kind:
        return self._stages[self.number].kind

    @property
    def _stroke(self) -> Push | None:
        """The push whose stroke is under way, if any."""
        return self._pushes.get(self.number) if self._kind == "lift" else None

    def keypoint(self, number: int) -> np.ndarray | None:
        """Returns the state at which this stage or a later one ends, or None if it is unknown."""
        stage, goal = self._stages[number], np.array(self._stages[number].state)
        end = self._sightings.get(number + 1) if stage.kind == "touch" else None
        if end and not end.peak:  # A stroke does not begin until both its ends are known.
            return None
        if "shifted" in (stage.position, stage.yaw):
            before = self._reached[-1] if number == self.number else self.keypoint(number - 1)
            if before is None:
                return None
            if stage.position == "shifted":
                goal[:2] = before[:2] + stage.shift[:2]
            if stage.yaw == "shifted":
                goal[_YAW] = wrap(before[_YAW] + stage.shift[_YAW])
        if sighting := self._sightings.get(number):
            push = self._pushes.get(number)
            if not sighting.peak:
                return None
            place = push.start if push and stage.kind == "touch" else sighting.place
            goal[:2] = place.real, place.imag
            if stage.yaw == "detected":
                goal[_YAW] = sighting.peak.heading_rad
        if (grasp := self._grasp_before(number)) is not None and grasp < self.number:
            goal[:3] += self._offset_of_grip(grasp, goal[_YAW]) * (stage.position != "shifted")
        return goal

    def _offset_of_grip(self, grasp: int, yaw_rad: float) -> np.ndarray:
        """How far the grasp was off its keypoint, except across the fingers, which centre it."""
        held, sighting, off_m = self._reached[grasp + 1], self._sightings.get(grasp), 0.0
        if sighting and sighting.peak:
            off_m = ((_place(held) - sighting.place) * np.exp(-1j * held[_YAW])).real
        higher_m = held[2] - self._stages[grasp].state[2]
        offset = off_m * math.cos(yaw_rad), off_m * math.sin(yaw_rad), higher_m
        return np.clip(offset, -_MOST_OFFSET_M, _MOST_OFFSET_M)

    def _grasp_before(self, number: int) -> int | None:
        return grasp_before([stage.kind for stage in self._stages], number)

    def _go_to(self, number: int, state: np.ndarray) -> None:
        self._reached, self.number = [*self._reached[:number], state], number
        self._wipe = None
        if path_m := self._stages[number].path_m:
            start, end = (self.keypoint(n) for n in (number - 1, number))
            assert start is not None and end is not None
            self._wipe = Wipe(np.array(path_m) @ [1, 1j], _place(start), _place(end))

    def _retry(self, number: int, state: np.ndarray, clear_the_view: bool = False) -> None:
        """Backs off, and begins a stage again from there. The view is clear from the start pose."""
        x, y, z = (self._start if clear_the_view else state)[:3]
        self._backs_off_to = np.array([x, y, max(z, self._stages[number].state[2] + _BACK_OFF_M)])
        self._go_to(number, np.array([*self._backs_off_to, *state[3:]]))

    def _retry_a_lost_grasp(self, state: np.ndarray) -> None:
        """In mid-air, the fingers open only if the rig's own reading says that they are empty."""
        if (grasp := self._grasp_before(self.number)) is None:
            return
        stage, is_down = self._stages[grasp], state[2] < self._reached[grasp + 1][2] + _LIFTED_M
        hold = stage.state[GRIPPER] if stage.hold is None else stage.hold
        if self.grip.is_empty(state[GRIPPER], hold) and (is_down or self.grip.empty is not None):
            if grasp in self._sightings:
                self._sightings[grasp].distrust()
            self._retry(grasp, state, clear_the_view=True)

    def _advance(self, state: np.ndarray, settled: bool) -> None:
        if (goal := self.keypoint(number := self.number)) is None:
            return
        if self._kind == "finish":
            self.is_done = math.dist(state[:3], goal[:3]) < 2 * _ARRIVED_M
        elif push := self._stroke:
            if push.stroke_is_over(_place(state)):
                push.thing.distrust()
                self._retry(number - 1, state)  # From above, it sees whether the push is done.
        elif self._wipe:
            self._wipe.follow(_place(state))
            if self._wipe.is_done:
                self._go_to(number + 1, state)
        elif self._has_arrived(state, goal, settled):
            self._go_to(number + 1, state)

    def _has_arrived(self, state: np.ndarray, goal: np.ndarray, settled: bool) -> bool:
        if self._kind == "grasp":
            return bool(settled and state[GRIPPER] < max(OPEN, (1 + goal[GRIPPER]) / 2))
        if self._kind == "release":
            return bool(state[GRIPPER] > OPEN)
        return math.dist(state[:3], goal[:3]) < _ARRIVED_M

    def _look(self, frame: Frame, state: np.ndarray, opening: float) -> None:
        number = self.number
        own, before = self._sightings.get(number), self.keypoint(number)
        is_closing = self._kind == "grasp" and opening < 0.5
        if before is None or (own and not is_closing and own.needs_a_look(frame)):
            for n, sighting in self._sightings.items():
                if n >= number:
                    sighting.look(frame)
        if (push := self._pushes.get(number)) and push.thing.peak and push.target.peak:
            push.aim()
            if push.is_done:
                self._go_to(number + 1, state)
                self._go_to(number + 2, state)
                return
        if before is not None and (after := self.keypoint(number)) is not None:
            is_low = state[2] < after[2] + _BACK_OFF_M - _ARRIVED_M
            is_dim = self._kind == "grasp" and own is not None and not own.is_clear
            if math.dist(before[:2], after[:2]) > _JUMP_M and (is_low or is_dim):
                self._retry(number, state, clear_the_view=is_dim)
