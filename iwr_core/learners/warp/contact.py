"""Steers by an object that the demos move to its goal without holding it.

Such an object slips aside. So the hand keeps behind it, on the line from wherever it now is to its
goal.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwr_core.learners.warp.frames import places_of
from iwr_core.learners.warp.goals import BEHIND_M
from iwr_core.learners.warp.paths import low_steps
from iwr_core.learners.warp.perception.objects import Goal, Object
from iwr_core.learners.warp.route import MOMENT, joined

_STRAIGHT_M = 0.03  # The reference must keep this near to a straight line.
_ARRIVED_M, _MISSED_M = 0.008, 0.014
_ASIDE_M, _ON_TOP_M = 0.025, 0.01  # A hand that is further from its place comes down anew,
_GAP_M = 0.018  # this far behind that place.
_LEAVING_M = 0.3


def way_to(goal: Goal, number: int, scenes: np.ndarray) -> np.ndarray:
    """From an object to its goal, in one scene or in several."""
    places = places_of(scenes)
    beside = 0 if goal.beside is None else places[..., goal.beside]
    return np.asarray(beside + complex(*goal.offset_m) - places[..., number])


class Contact(NamedTuple):
    number: int  # Of the object.
    goal: Goal
    begins: int  # In steps of the reference.
    ends: int
    middle: complex  # From the object's place.
    step_m: float

    def beside(self, scene: np.ndarray) -> complex:
        """From the object to where the hand should be."""
        way = np.exp(1j * np.angle(way_to(self.goal, self.number, scene)))
        return complex(self.middle - BEHIND_M * way)

    def steered(
        self, path: np.ndarray, scene: np.ndarray, state: np.ndarray, moment: int, clear: int
    ) -> np.ndarray | None:
        """The rest of the path, or None if it has done. At step `clear`, the hand is away."""
        left, is_over = complex(way_to(self.goal, self.number, scene)), moment >= self.ends
        if is_over and abs(left) < _MISSED_M + self.goal.spread_m:
            return None
        after = path[self.ends :].copy()
        if abs(left) < _ARRIVED_M:
            return joined(after, state, _LEAVING_M)
        count = max(2, math.ceil(abs(left) / self.step_m) + 1)
        stroke = path[np.linspace(self.begins, self.ends, count).round().astype(int)]
        places = places_of(scene)[self.number] + self.beside(scene) + np.linspace(0, left, count)
        stroke[:, 0], stroke[:, 1] = places.real, places.imag
        off = (places[0] - places_of(state)) * np.exp(-1j * np.angle(left))
        is_on_top = state[2] > stroke[0, 2] + _ON_TOP_M
        is_aside = abs(off.imag) > _ASIDE_M or off.real < -_ASIDE_M / 2
        if moment >= self.begins and (is_over or is_on_top or is_aside):
            down = joined(path[clear : self.begins + 1][::-1], stroke[0], math.inf)[::-1]
            gap = places[0] - _GAP_M * left / abs(left)
            up = joined(down[::-2], state, math.inf)
            up[:, :2], down[:, :2] = state[:2], (gap.real, gap.imag)
            up[:, MOMENT], down[:-1, MOMENT] = clear, clear
            return np.vstack([up, down])
        before = joined(path[min(moment, self.begins) : self.begins + 1][::-1], stroke[0], math.inf)
        rows = np.vstack([before[:0:-1], stroke[:-1], joined(after, stroke[-1], _LEAVING_M)])
        return joined(rows, state, 2 * self.step_m)


def contacts_in(
    paths: np.ndarray, scenes: np.ndarray, objects: Sequence[Object]
) -> Iterator[Contact]:
    hands, low = places_of(paths[0]), low_steps(paths[0])
    for number, goal in enumerate(each.goal for each in objects):
        if goal and goal.middle_m:
            way, middle = complex(way_to(goal, number, scenes[0])), complex(*goal.middle_m)
            along = (hands - places_of(scenes[0, number]) - middle) * abs(way) / way + BEHIND_M
            begins, ends = int(low[abs(along[low]).argmin()]), int(low[along[low].real.argmax()])
            chord = np.linspace(hands[begins], hands[ends], 20)
            if begins < ends and abs(hands[begins:ends, None] - chord).min(1).max() < _STRAIGHT_M:
                yield Contact(number, goal, begins, ends, middle, abs(way) / (ends - begins))
