"""Steers by an object that the demos move to its goal without holding it.

Such an object slips aside. So the hand keeps the place beside it that the demos had, turned toward
the goal from wherever the object now is.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwr_core.learners.warp.frames import places_of
from iwr_core.learners.warp.paths import holds_in
from iwr_core.learners.warp.perception.objects import Goal, Object
from iwr_core.learners.warp.route import MOMENT, joined

_LOW_M = 0.02  # While it moves the object, the reference is this near to its lowest point,
_STRAIGHT_M = 0.03  # and this near to a straight line.
_ARRIVED_M, _MISSED_M = 0.008, 0.014
_ASIDE_M = 0.025  # A hand that is further from its place comes down anew.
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
    offset: complex  # Of the hand from the object, if the goal lies along +x.
    step_m: float

    def beside(self, scene: np.ndarray) -> complex:
        """From the object to where the hand should be."""
        return complex(self.offset * np.exp(1j * np.angle(way_to(self.goal, self.number, scene))))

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
        if moment >= self.begins and (
            is_over or abs(off.imag) > _ASIDE_M or off.real < -_ASIDE_M / 2
        ):
            down = joined(path[clear : self.begins + 1][::-1], stroke[0], math.inf)[::-1]
            up = joined(down[::-2], state, math.inf)
            up[:, :2], down[:, :2] = state[:2], 2.5 * stroke[0, :2] - 1.5 * stroke[1, :2]
            up[:, MOMENT], down[:-1, MOMENT] = clear, clear
            return np.vstack([up, down])
        before = joined(path[min(moment, self.begins) : self.begins + 1][::-1], stroke[0], math.inf)
        rows = np.vstack([before[:0:-1], stroke[:-1], joined(after, stroke[-1], _LEAVING_M)])
        return joined(rows, state, 2 * self.step_m)


def contacts_in(
    paths: np.ndarray, scenes: np.ndarray, objects: Sequence[Object]
) -> Iterator[Contact]:
    is_low = paths[0, :, 2] < paths[0, :, 2].min() + _LOW_M
    for number, goal in ((n, each.goal) for n, each in enumerate(objects) if each.goal):
        ways = way_to(goal, number, scenes)
        hands = places_of(paths) - places_of(scenes)[:, number, None]
        hands *= np.exp(-1j * np.angle(ways))[:, None]  # The goal now lies along +x.
        ends = int(np.argmax(np.where(is_low, hands[0].real, -np.inf)))
        behind_m = np.median(hands[:, ends].real - abs(ways))
        before = np.flatnonzero(is_low[:ends] & (hands[0, :ends].real < behind_m + 0.005))
        begins = int(before.max(initial=0))
        is_held = any(hold.closed < ends and begins < hold.opens for hold in holds_in(paths))
        if begins and not is_held and abs(hands[0, begins:ends].imag).max() < _STRAIGHT_M:
            offset = complex(behind_m, np.median(hands[:, begins].imag))
            yield Contact(number, goal, begins, ends, offset, float(abs(ways[0])) / (ends - begins))
