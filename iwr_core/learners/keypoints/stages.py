"""Splits an episode into stages by hindsight, from the arm's states and gripper commands alone.

A stage ends in an event: the gripper closes on something or lets it go, or the arm begins or ends a
stroke along a surface. The arm's state at that event is the stage's keypoint.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from iwr_core.data.episode import Episode
from iwr_core.data.labels import GRIPPER
from iwr_core.robot.grip import MOST_EMPTY, OPEN, Grip, hold_of

Kind = Literal["grasp", "release", "touch", "lift", "finish"]
KINDS: tuple[Kind, ...] = get_args(Kind)
WHAT: dict[Kind, str] = {  # What each kind of keypoint is, in messages.
    "grasp": "the object to grasp",
    "release": "the place to let go",
    "touch": "the start of the stroke",
    "lift": "the end of the stroke",
    "finish": "the place to finish",
}

_SETTLED = 0.03  # Fingers that move less than this in a step have stopped.
_SAME_PLACE_M = 0.03
_LOW_M = 0.012  # A stroke stays within this height of its lowest point.
_LEAST_STROKE_M = 0.04
_LEAST_DESCENT_M = 0.025
_LIFTED_M = 0.005
_BEGUN_M = 0.006  # A stroke has begun once the arm has moved this far along the surface.


@dataclass(frozen=True)
class Event:
    kind: Kind
    step: int  # The step whose state is the keypoint. The next stage begins with it.
    hold: float | None = None  # The opening at which a grasp's fingers settled.


class Demo(NamedTuple):
    episode: Episode
    events: list[Event]

    def keypoint(self, number: int) -> np.ndarray:
        """The state at the end of a stage. For the stage before the first, it is the start."""
        return self.episode.states[self.events[number].step if number >= 0 else 0]


def events_of(states: np.ndarray, actions: np.ndarray) -> list[Event]:
    """Returns an episode's events in order. The last is always "finish", at its last step."""
    events = list(_gripper_events(states, actions[:, GRIPPER] < 0.5))
    for touch, lift in _strokes(states):
        if not any(touch.step - 1 <= event.step <= lift.step + 1 for event in events):
            events += [touch, lift]
    events.sort(key=lambda event: event.step)
    return [*events, Event("finish", len(states) - 1)]


def _runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The first step of each run of true flags, and the step after its last."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _gripper_events(states: np.ndarray, closed: np.ndarray) -> Iterator[Event]:
    last, openings, positions = len(states) - 1, states[:, GRIPPER], states[:, :3]
    runs = _runs(closed)
    for (start, end), after in itertools.zip_longest(runs, runs[1:]):
        stopped = (np.abs(np.diff(openings, append=openings[-1])) < _SETTLED) & (openings < OPEN)
        held = start + int(np.argmax(np.append(stopped[start:end], True)))
        if held > last:
            continue
        carried_m = np.linalg.norm(positions[held : end + 1, :2] - positions[held, :2], axis=1)
        tried_again = after and math.dist(positions[after[0], :2], positions[held, :2]) < 0.04
        if tried_again and carried_m.max() < _SAME_PLACE_M:
            continue  # A failed grasp is part of the stage that ends in the good one.
        hold = hold_of(openings[held : max(held, end) + 1])
        is_fist = hold < MOST_EMPTY and _closes_on_the_way_down(positions[: end + 1, 2], held)
        if not is_fist and (start > 0 or openings[0] >= OPEN):  # It may have begun closed.
            yield Event("grasp", held, hold)
        if end <= last and not is_fist:
            opened = end + int(np.argmax(np.append(openings[end:last] > OPEN, True)))
            yield Event("release", opened)


def _closes_on_the_way_down(heights: np.ndarray, closed: int) -> bool:
    """Tells fingers that are closed to push with from those that grasp something thin.

    The first go on down from where they closed. The second lift what they hold before that.
    """
    after = heights[closed:] - heights[min(closed, len(heights) - 1)]
    lower = np.flatnonzero(after < -_LEAST_DESCENT_M)
    return bool(len(lower) and after[: lower[0]].max() < _LIFTED_M)


def _strokes(states: np.ndarray) -> Iterator[tuple[Event, Event]]:
    """Finds where the arm comes down, moves along at that height, and rises or stops."""
    heights, ground = states[:, 2], states[:, :2]
    free = np.ones(len(states), bool)
    while free.any():
        lowest = int(np.flatnonzero(free)[np.argmin(heights[free])])
        start, end = next(
            run for run in _runs(heights <= heights[lowest] + _LOW_M) if run[0] <= lowest < run[1]
        )
        is_own_valley, free[start:end] = free[start:end].all(), False
        from_start_m = np.linalg.norm(ground[start:end] - ground[start], axis=1)
        came_down = heights[: start + 1].max() - heights[lowest] > _LEAST_DESCENT_M
        if is_own_valley and came_down and from_start_m.max() > _LEAST_STROKE_M:
            begun = start + int(np.argmax(from_start_m > _BEGUN_M)) - 1
            to_end_m = np.linalg.norm(ground[start:end] - ground[end - 1], axis=1)
            arrived = start + int(np.flatnonzero(to_end_m > _BEGUN_M / 2).max(initial=-1)) + 1
            if begun < arrived:
                yield Event("touch", begun), Event("lift", arrived)


def with_repeated_strokes_joined(events: list[Event], states: np.ndarray) -> list[Event]:
    """A push or a wipe that is taken up again counts once, up to the farthest of its ends."""
    joined: list[Event] = []
    for is_stroke, run in itertools.groupby(events, lambda event: event.kind in ("touch", "lift")):
        first, *rest = run
        if is_stroke:
            lifts = rest[::2]
            away_m = [math.dist(states[first.step, :2], states[e.step, :2]) for e in lifts]
            rest = [lifts[int(np.argmax(away_m))]]
        joined += [first, *rest]
    return joined


def lined_up(demos: Sequence[list[Event]]) -> list[list[Event] | None]:
    """Returns each demo's events for the commonest order of stages, or None if it lacks one.

    Of a demo with more events than that, the last ones count, since the earlier were failed tries.
    """
    orders = Counter(tuple(event.kind for event in events) for events in demos)
    order = min(orders, key=lambda kinds: (-orders[kinds], len(kinds) == 1, len(kinds)))

    def matched(events: list[Event]) -> list[Event] | None:
        earlier = reversed(events)
        found = [next((e for e in earlier if e.kind == kind), None) for kind in reversed(order)]
        return [event for event in reversed(found) if event] if all(found) else None

    return [matched(events) for events in demos]


def closed_on_nothing(demos: Sequence[list[Event] | None]) -> list[bool]:
    """Says of each lined-up demo whether a grasp held nothing, where most others held something."""
    holds = np.array([[e.hold for e in events if e.hold is not None] for events in demos if events])
    usual, own = np.sort(holds, axis=0)[len(holds) // 2], iter(holds)
    return [bool(events) and any(map(Grip().is_empty, next(own), usual)) for events in demos]


def grasp_before(kinds: Sequence[Kind], number: int) -> int | None:
    """Returns the stage that grasps what is held during this one, if anything is."""
    gripping = [n for n in range(number) if kinds[n] in ("grasp", "release")]
    return gripping[-1] if gripping and kinds[gripping[-1]] == "grasp" else None
