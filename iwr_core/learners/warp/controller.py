"""One loop for every task: it looks, fits the path to what it sees, follows it, and tries again."""

import math
from collections.abc import Sequence

import numpy as np

from iwr_core.data.labels import GRIPPER
from iwr_core.learners.learner import Actor
from iwr_core.learners.warp.contact import contacts_in, way_to
from iwr_core.learners.warp.doubts import Doubt
from iwr_core.learners.warp.frames import Warp, places_of
from iwr_core.learners.warp.paths import COMMAND, Hold, reached_at
from iwr_core.learners.warp.perception.perception import Perception
from iwr_core.learners.warp.route import Route, joined, offset_of, pace_of
from iwr_core.learners.warp.watch import Watch
from iwr_core.policy.protocol import Images, Status
from iwr_core.robot.grip import OPEN, Grip

_MOST_DOUBTS = 3  # It gives up after this many looks in a row that leave it in doubt.
_MOST_RETRIES = 4
_GAIN, _MOST_LEAD = 0.7, np.array([0.02] * 3 + [0.15] * 3)  # The target leads a hand that sags.
_NEWS_M = 0.002
_BLOCKED_M = 0.07
_LIFTED_M = 0.02  # What is let go below this height does not fall.
_ELSEWHERE_M = 0.05  # An object that ends this much further from its goal than usual has missed it.
_OPENING_STEPS = 3


class Controller(Actor):
    def __init__(
        self, task: str, perception: Perception, paths: np.ndarray, grip: Grip, horizon: int
    ) -> None:
        """`paths` has the demos', lined up with the first."""
        self._task, self._perception, self._grip, self._horizon = task, perception, grip, horizon
        objects, scenes = perception.objects, perception.scenes
        self._warp, self._pace = Warp(paths, scenes), pace_of(paths[0])
        self._contacts = list(contacts_in(paths, scenes, objects))
        self._reached = [
            reached_at(paths[0], scenes[0, n], o.moment) for n, o in enumerate(objects)
        ]

    def reset(self) -> None:
        self.watch, self._lead = Watch(self._perception), np.zeros(GRIPPER)
        self.route: Route | None = None
        self._scene: np.ndarray = self.watch.scene  # The one that its path is fitted to.
        self._resumes: int | None = 0  # The moment at which it goes on, once it has backed off.
        self._doubt: Doubt | None = None
        self._doubts, self.retries, self._is_done = 0, 0, False

    @property
    def status(self) -> Status:
        doubt, moment = self._doubt, self.route.moment if self.route else 0
        ahead = [n for n, each in enumerate(self._perception.objects) if moment <= each.moment]
        return Status(
            marks=self.watch.marks(ahead),
            reason=doubt.sentence(self._task) if doubt else None,
            code=doubt.cause if doubt else None,
            # Once it has given up, it never starts while a person fixes the scene.
            gave_up=self._doubts >= _MOST_DOUBTS,
            done=self._is_done,
        )

    def act(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        state = states[-1]
        if self._doubts < _MOST_DOUBTS and not self._is_done:
            self.watch.see(images[-1], state)
            self._doubt = self._update(state)
            self._doubts = self._doubts + 1 if self._doubt else 0
        if self._doubt or self._is_done or not self.route:
            command = self.route.command if self.route else state[GRIPPER] > OPEN
            return np.tile([*np.zeros(GRIPPER), command], (self._horizon, 1))
        actions, off = self.route.chunk(state, self._horizon), offset_of(state, self.route.here)
        lead = (self._lead - _GAIN * off).clip(-_MOST_LEAD, _MOST_LEAD)
        actions[0, :GRIPPER] += lead - self._lead
        self._lead = lead
        return actions

    def _update(self, state: np.ndarray) -> Doubt | None:
        """Changes the route if that is called for."""
        if not (route := self.route):
            return self._look(state, 0)
        had_ended = route.is_over
        route.advance()
        if math.dist(state[:3], route.here[:3]) > _BLOCKED_M:
            return Doubt("blocked")
        if self._resumes is not None:
            if self.retries > _MOST_RETRIES and route.is_over:
                return Doubt("failed")
            return self._look(state, self._resumes) if route.is_over else None
        if lost := self._lost_hold(state, route.moment):
            self._back_off(state, route.moment, lost)
        elif not self._steers(state, route.moment) or had_ended:
            if not had_ended:
                return self._look(state, route.moment)
            self._is_done = self.route is route and not self._starts_again(state)
        return None

    def _look(self, state: np.ndarray, moment: int) -> Doubt | None:
        """Looks at the objects that lie ahead, and fits the path anew if they are not as it had."""
        watch, resumes = self.watch, self._resumes is not None
        for n, each in enumerate(self._perception.objects):
            if moment <= (each.moment if resumes else self._reached[n]) or not watch.is_known(n):
                watch.look(n)
            # The hand may hide a later object at first, so that is not needed until it comes near.
            if not watch.is_known(n) and (not n or self._reached[n] <= moment + 2 * self._horizon):
                return Doubt(watch.causes[n], n)
        if resumes or abs(watch.scene - self._scene).max(initial=0) > _NEWS_M:
            self._scene = watch.scene
            path = self._warp.fitted(self._scene)
            self._path = np.column_stack([path, np.arange(len(path))])
            self._go(joined(self._path[moment:], state))
        return None

    def _go(self, rows: np.ndarray, resumes: int | None = None) -> None:
        self.route, self._resumes = Route(rows, self._pace), resumes
        self.retries += resumes is not None

    def _lost_hold(self, state: np.ndarray, moment: int) -> Hold | None:
        """In mid-air, it trusts only the rig's own reading of empty fingers."""
        for hold in self._warp.holds:
            is_down = state[2] < self._path[hold.closed, 2] + _LIFTED_M
            if hold.closed < moment < hold.opens and (is_down or self._grip.empty is not None):
                return hold if self._grip.is_empty(state[GRIPPER], hold.opening) else None
        return None

    def _back_off(self, state: np.ndarray, moment: int, lost: Hold) -> None:
        """Opens the fingers, and goes back the way that it came, to where it set out from."""
        for n, each in enumerate(self._perception.objects):
            if lost.begins <= each.moment <= lost.closed:
                self.watch.distrust(n)
        back = min(lost.begins + _OPENING_STEPS, lost.closed) if lost.begins else 0
        rows = self._path[[moment] * _OPENING_STEPS + [*range(moment, back, -2), back]]
        rows[:, COMMAND] = 1
        self._go(joined(rows, state), back)

    def _steers(self, state: np.ndarray, moment: int) -> bool:
        """Returns whether the moment is one of a contact."""
        for contact in self._contacts:
            if contact.begins - self._horizon <= moment <= contact.ends + self._horizon:
                expected = places_of(state) - contact.beside(self._scene)
                if moment < contact.begins:
                    expected = places_of(self._scene)[contact.number]
                if self.watch.follow(contact.number, complex(expected)):
                    self._scene, clear = self.watch.scene, self._reached[contact.number]
                    rows = contact.steered(self._path, self._scene, state, moment, clear)
                    if rows is not None:
                        self._go(rows)
                return True
        return False

    def _starts_again(self, state: np.ndarray) -> bool:
        """It does if its fingers are open, and it sees the first object far from its goal."""
        objects = self._perception.objects
        if len(self._warp.holds) > 1 or not (objects and objects[0].goal and state[GRIPPER] > OPEN):
            return False
        if not self.watch.finds_anew(0):
            return False
        if (
            abs(way_to(objects[0].goal, 0, self.watch.scene))
            < _ELSEWHERE_M + 3 * objects[0].goal.spread_m
        ):
            return False
        rows = joined(self._path[[0, 0]], state, math.inf)
        rows[1, 2] = max(state[2], self._path[0, 2])
        self._go(np.vstack([rows, self._path[0]]), 0)
        return True
