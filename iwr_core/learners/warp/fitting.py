"""Chooses the objects that a task depends on: those that explain where the demos' hand went."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import IwrError
from iwr_core.data.episode import Episode
from iwr_core.learners.warp.frames import Warp, half_turns
from iwr_core.learners.warp.goals import Goals
from iwr_core.learners.warp.paths import (
    LEVER_M,
    YAW,
    holds_in,
    key_moments,
    lined_up,
    tidied,
    where_it_works,
)
from iwr_core.learners.warp.perception.features import Describer
from iwr_core.learners.warp.perception.footage import Footage
from iwr_core.learners.warp.perception.locating import Finder, pose_from
from iwr_core.learners.warp.perception.objects import Object
from iwr_core.learners.warp.perception.perception import Perception
from iwr_core.learners.warp.perception.proposals import TURNS_RAD, VARIES_M, Spots
from iwr_core.learners.warp.perception.training import Trained, Trainee, corrected
from iwr_core.robot.observation import MAIN

ENOUGH_DEMOS = 3  # Fewer cannot show which objects matter, so those near the hand are taken.
_MOST_TRIES = 6
_LEAST_FIT = 0.35  # The wrong calibrations that we have seen fit less, and the right ones more.
_LEAST_EVIDENCE, _PASSING = 1.0, 3.0  # A moment in passing needs that much more.
_LEAST_OF_FEW = -7.0  # With few demos, the evidence is all prior.
_LEAST_SCORE = 0.33  # A detector that scores less in a demo that is left out has not learned.
_KNOWN_M, _BETTER = 0.006, 0.7  # A new object must leave this share of a moment's error, or less.
_ROUGHLY_BETTER = 0.85  # The same where the errors are rough, as with few demos or in height.
_AT_HAND_M = 0.012


class Candidate(NamedTuple):
    object: Object
    finders: list[Finder]
    poses: np.ndarray  # (demos, 4): as found in each demo when that is left out.


class Fitting:
    """The reference demo comes first in all of its arrays."""

    @torch.no_grad()
    def __init__(
        self, demos: Sequence[Episode], describer: Describer, frames: int, seed: int
    ) -> None:
        self.demos, self._tidy = demos, list(map(tidied, demos))
        self._describer, self._frames, self._seed = describer, frames, seed
        self.main = Footage(self.demos, self._tidy, MAIN, seed)
        if not is_calibrated(self.main):
            raise IwrError(
                "The main camera cannot be calibrated, because the hand can hardly be followed in "
                "its frames. Fix it in place with the hand in view, and record more demos."
            )
        self.main.describe(describer, frames, adapts=True)
        self._others: list[Footage] | None = None
        self.chosen: list[Candidate] = []
        self.rows = np.array([lined_up(self._tidy[0].path, each.path) for each in self._tidy])
        self.moments = key_moments(self._tidy[0].path)
        self.working = where_it_works(self.paths, self.moments)
        self._choose_what_is_held()
        self._choose_the_rest()
        self.chosen.sort(key=lambda each: each.object.moment)
        goals = Goals(self.main, self.paths, self.scenes())
        for n, each in enumerate(self.chosen):
            goal = goals.of(n, each.finders[0])
            self.chosen[n] = each._replace(object=dataclasses.replace(each.object, goal=goal))

    @property
    def paths(self) -> np.ndarray:
        return np.array([each.path[rows] for each, rows in zip(self._tidy, self.rows, strict=True)])

    def scenes(self, chosen: Sequence[Candidate] | None = None) -> np.ndarray:
        poses = [each.poses for each in (self.chosen if chosen is None else chosen)]
        return np.reshape(poses, (-1, len(self.demos), 4)).swapaxes(0, 1)

    @property
    def footage(self) -> list[Footage]:
        used = {look.camera for each in self.chosen for look in each.object.looks}
        return [self.main, *(each for each in self._others or () if each.name in used)]

    @property
    def perception(self) -> Perception:
        objects, finders = [c.object for c in self.chosen], [c.finders for c in self.chosen]
        backgrounds = {each.name: each.background for each in self.footage}
        return Perception(objects, finders, self.scenes(), self._describer, backgrounds)

    @property
    def fit_error(self) -> float:
        """The demos' variance in their best frames, over that about their mean position."""
        left = np.square(self.errors_m(self.chosen)[:2]).sum(axis=0).mean()
        return round(float(left / self.paths[..., :3].var(axis=(0, 1)).sum()), 3)

    def errors_m(self, chosen: Sequence[Candidate]) -> np.ndarray:
        """How far the demos' places, heights and yaws spread at each step, in their best frames."""
        variances = Warp(self.paths, self.scenes(chosen)).variances
        return np.sqrt([each.min(axis=0) for each in variances])

    def _other_cameras(self) -> list[Footage]:
        """They are calibrated only once an object's height varies, since only that needs them."""
        if self._others is None:
            names = set.intersection(*(set(demo.cameras) for demo in self.demos)) - {MAIN}
            every = (Footage(self.demos, self._tidy, name, self._seed) for name in sorted(names))
            self._others = list(filter(is_calibrated, every))
            for each in self._others:
                each.describe(self._describer, self._frames, adapts=False)
        return self._others

    def _tried(self, moment: int, points: np.ndarray, turns: bool, are_guesses: bool) -> Candidate:
        hands, is_flat = self.paths[:, moment], not np.ptp(points[:, 2])
        headings = hands[0, YAW] + half_turns(hands[:, YAW] - hands[0, YAW])

        def trained(footage: Footage, laps: int | None) -> Trained:
            seen, is_off = footage.before(points, self.rows[:, moment]), are_guesses or not is_flat
            return Trainee(footage, seen, points, headings, laps, is_off).learn(self._seed)

        tries = {}
        for laps in (None, 4, 0) if turns else (0,):  # It may be square, or show no heading at all.
            tries[laps] = trained(self.main, laps)
            if len(tries[laps].missed) < len(hands) / 3:
                break
        laps = min(tries, key=lambda laps: len(tries[laps].missed))
        main = tries[laps]
        others = [] if is_flat else [trained(footage, laps) for footage in self._other_cameras()]
        used = [main, *(each for each in others if each.finder.look.usual_score > _LEAST_SCORE)]
        finders, sightings = [each.finder for each in used], [each.sightings for each in used]
        poses = np.array([pose_from(own, points) for own in zip(*sightings, strict=True)])
        if is_flat and len(hands) >= ENOUGH_DEMOS:
            turn_rad = finders[0].look.search.turn_rad
            turns = turn_rad == math.pi or (turn_rad > 0 and not are_guesses)
            finders[0].look, poses = corrected(finders[0].look, poses, hands, turns)
        looks = tuple(finder.look for finder in finders)
        known = Object(
            looks=looks,
            points_m=tuple(map(tuple, points.tolist())),
            moment=moment,
            missed=tuple(main.missed.tolist()),
        )
        return Candidate(known, finders, poses)

    def _accept(self, chosen: list[Candidate]) -> None:
        """With more of the scene known, the demos can be lined up better."""
        self.chosen = chosen
        scenes = self.scenes()
        warp = Warp(self.paths, scenes)
        for n, each in enumerate(self._tidy[1:], 1):
            self.rows[n] = lined_up(warp.reference, each.path, warp.fitted(scenes[n]))

    def _choose_what_is_held(self) -> None:
        """Whatever the fingers close on is an object, even if it always lay in the same place."""
        for hold in holds_in(self.paths):
            hands = self.paths[:, hold.closed]
            points, few = hands[:, :3].copy(), len(hands) < ENOUGH_DEMOS
            if points[:, 2].std() < VARIES_M:
                points[:, 2] = points[:, 2].mean()
            turns_rad = half_turns(hands[:, YAW] - hands[0, YAW]).std()
            turns = (np.ptp(self.paths[..., YAW]) if few else turns_rad) > TURNS_RAD
            new = self._tried(hold.closed, points, turns, are_guesses=True)
            before_m, after_m = (self.errors_m(c)[0, hold.closed] for c in (self.chosen, [new]))
            error_m = np.median(np.linalg.norm(new.poses[:, :2] - points[:, :2], axis=1))
            is_at_hand = error_m < _AT_HAND_M or after_m < before_m / 2
            if few or (is_at_hand and _is_learned(new.object)):
                self._accept([*self.chosen, new])

    def _choose_the_rest(self) -> None:
        """It takes the key moment for which a spot is the best evidence, until none is left."""
        spots, few = Spots(self.main, self.paths), len(self.demos) < ENOUGH_DEMOS
        left = set(self.working if few else self.moments)
        for _ in range(_MOST_TRIES):
            for each in self.chosen:
                spots.leave_out(each.poses[:, :3] - [*each.object.looks[0].shift_m, 0])
            errors_m, paths = self.errors_m(self.chosen), self.paths
            unknown = [moment for moment in sorted(left) if errors_m[0, moment] > _KNOWN_M]
            proposals = {m: spots.best_for(paths[:, m], *errors_m[:2, m]) for m in unknown}
            margins = {
                m: p.evidence - _PASSING * (m not in self.working) for m, p in proposals.items()
            }
            moment = max(margins, key=margins.__getitem__, default=None)
            if moment is None or margins[moment] < (_LEAST_OF_FEW if few else _LEAST_EVIDENCE):
                return
            left.remove(moment)
            _, points, turns = proposals[moment]
            turns |= not few and errors_m[2, moment] > TURNS_RAD * LEVER_M
            new = self._tried(moment, points, turns, are_guesses=False)
            before_m, after_m = (
                np.hypot(*e[:2, moment]) for e in (errors_m, self.errors_m([*self.chosen, new]))
            )
            share = _ROUGHLY_BETTER if few or np.ptp(points[:, 2]) else _BETTER
            if after_m < share * before_m and _is_learned(new.object):
                self._accept([*self.chosen, new])


def is_calibrated(footage: Footage) -> bool:
    return footage.calibration is not None and footage.calibration.fit >= _LEAST_FIT


def _is_learned(new: Object) -> bool:
    count = len(new.points_m)
    is_found = count < ENOUGH_DEMOS or len(new.missed) < count / 2
    return is_found and new.looks[0].usual_score > _LEAST_SCORE
