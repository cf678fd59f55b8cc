"""An object has a goal if the demos move it, and leave it in one place or by one other object."""

import dataclasses

import numpy as np

from iwr_core.learners.warp.frames import median, places_of, variance
from iwr_core.learners.warp.paths import holds_in, low_steps
from iwr_core.learners.warp.perception.footage import Footage
from iwr_core.learners.warp.perception.locating import Finder
from iwr_core.learners.warp.perception.objects import Goal
from iwr_core.learners.warp.perception.training import pair

_MOVED_M, _MOST_SPREAD_M = 0.04, 0.025
BEHIND_M = 0.032  # About how far the hand is behind the middle of what it moves.
_AT_HAND_M = 0.09
_MOSTLY = 0.6  # The share of the demos in which it must be seen.
_TABLE_M = 0.1  # Of places that spread alike, the nearest is taken. The table counts as this far.
_EARLY = 0.35  # The share of the way at which an object in contact is looked at.


class Goals:
    def __init__(self, footage: Footage, lined_up: np.ndarray, scenes: np.ndarray) -> None:
        self._footage, self._holds, self._starts = footage, holds_in(lined_up), places_of(scenes)

    def of(self, number: int, finder: Finder) -> Goal | None:
        if not self._holds and (goal := self._in_contact(number, finder)):
            return goal
        last = zip(self._footage.images, self._footage.last_frames, strict=True)
        found = [finder.find(images[-1], frame) for images, frame in last]
        is_seen = np.array([each.peak.score >= finder.look.least_score for each in found])
        return self._goal(number, places_of(np.array([each.point for each in found])), is_seen)

    def _in_contact(self, number: int, finder: Finder) -> Goal | None:
        """The hand hides what it has moved without holding it. So it looks at the object early on
        the way, and in the end only where the hand must then have left it."""
        footage, offsets, ends = self._footage, [], []
        for path, images, start in zip(
            footage.paths, footage.images, self._starts[:, number], strict=True
        ):
            hands = places_of(path[low := low_steps(path[:-1])])
            first = int(np.argmax(abs(hands - start) < _AT_HAND_M))
            if abs(way := hands[-1] - hands[first]) < _MOVED_M:
                return None
            shares, ahead = ((hands - hands[first]) / way).real, hands + BEHIND_M * way / abs(way)
            early = first + int(np.argmax(shares[first:] >= _EARLY))
            image = images[low[early]]
            found = finder.find(image, footage.describer(image), ahead[early], _AT_HAND_M)
            place, is_seen = (
                places_of(found.point),
                found.peak.score >= 0.7 * finder.look.least_score,
            )
            if is_seen and ((place - start) / way).real > _EARLY / 4:
                offsets.append(ahead[early] - place)
            ends.append(ahead[shares.argmax()])
        if len(offsets) < _MOSTLY * len(ends):
            return None
        middle = complex(median(np.array(offsets)))
        near = np.array(ends) - middle - complex(*finder.look.shift_m)
        last = zip(footage.images, footage.last_frames, near, strict=True)
        points = np.array([finder.find(own[-1], frame, at).point for own, frame, at in last])
        goal = self._goal(number, places_of(points), np.ones(len(ends), bool))
        return goal and dataclasses.replace(goal, middle_m=pair(middle))

    def _goal(self, number: int, ends: np.ndarray, is_seen: np.ndarray) -> Goal | None:
        ends, starts = ends[is_seen], self._starts[is_seen]
        if is_seen.mean() < _MOSTLY or np.median(abs(ends - starts[:, number])) < _MOVED_M:
            return None
        offsets: dict[int | None, np.ndarray] = {None: ends}
        offsets |= dict(enumerate(ends - starts.T))
        away_m = {key: _TABLE_M if key is None else abs(own).mean() for key, own in offsets.items()}
        beside = min(
            offsets, key=lambda b: variance(offsets[b]) + (away_m[b] / 10) ** 2 / len(ends)
        )
        spread_m = float(np.sqrt(variance(offsets[beside])))
        is_plain = len(ends) >= 3 or away_m[beside] < 2 * _MOST_SPREAD_M  # Few show no spread.
        if beside == number or spread_m > _MOST_SPREAD_M or not is_plain:
            return None
        return Goal(
            beside=beside, offset_m=pair(complex(median(offsets[beside]))), spread_m=spread_m
        )
