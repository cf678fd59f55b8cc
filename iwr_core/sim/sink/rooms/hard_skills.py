"""The operator's scripts for parking, shelving, pouring and hanging."""

import math

import numpy as np

from iwr_core.sim.sink.hard_bodies import PEG_M, cup_centre
from iwr_core.sim.sink.props import COUNTER_M, PLACES, Scene
from iwr_core.sim.sink.rooms.operator import UP, Move, RoomOperator, Script, Where

_HOVER = 0.04 * UP
_POURING_RAD = 1.22, 1.3  # The arm's default limit of tilt is 1.4.


def _on(person: RoomOperator, name: str, point: np.ndarray) -> np.ndarray:
    """Where a point is that is given in a landmark's own frame."""
    return person.sees(name) + person.landmarks[name].rotation @ point


def _line_up(person: RoomOperator, where: Where, yaw_rad: float) -> Script:
    """Goes to a point, and stays there until the hand has nearly turned."""
    person.yaw_rad = yaw_rad
    yield from person.go(where, 0.005)
    while abs(person.hand.yaw_rad - yaw_rad) > 0.1:
        yield Move(where())


def _take(person: RoomOperator, grip: np.ndarray) -> Script:
    """Comes straight down on a point of the item, with the lesser turn of the wrist."""

    def heading() -> float:
        return person.yaw_rad + math.remainder(person.heading_of("item") - person.yaw_rad, math.pi)

    yield from _line_up(person, lambda: _on(person, "item", grip) + _HOVER, heading())
    yield from person.pick(lambda: _on(person, "item", grip), heading)


def _set_down(person: RoomOperator, scene: Scene, yaw_rad: float) -> Script:
    aim = person.sideways(0, 0.004) + (scene.thing.half_height_m + 0.002) * UP

    def resting() -> np.ndarray:
        return person.sees("place") + aim + person.tip - person.sees("item")

    yield from _line_up(person, lambda: resting() + _HOVER, yaw_rad)
    yield from person.go(resting, 0.005)
    yield from person.let_go()


def _park(scene: Scene, person: RoomOperator) -> Script:
    yield from _take(person, 0.005 * UP)
    turn_rad = person.heading_of("place", math.tau) - person.heading_of("item", math.tau)
    yield from _set_down(person, scene, math.remainder(person.hand.yaw_rad + turn_rad, math.tau))


def _shelve(scene: Scene, person: RoomOperator) -> Script:
    yield from _take(person, 0.003 * UP)
    person.travel_m = max(person.travel_m, person.sees("place")[2] + person.rng.uniform(0.06, 0.07))
    yield from person.rise(person.travel_m - person.hand.meant[2])
    yield from _set_down(person, scene, person.heading_of("place"))


def _pour(scene: Scene, person: RoomOperator) -> Script:
    """Takes the cup by its handle, rolls it over the basin, and rights it. It keeps the cup."""
    cup, basin = scene.thing, PLACES[scene.place]
    handle = np.array([0.017 - cup.length_m / 2, 0, cup.half_height_m - 0.01])
    yield from _take(person, handle)
    side = math.copysign(1, person.sees("place")[1])  # It pours toward the counter's middle.
    above_m = basin.rim_m - basin.floor_m + person.rng.uniform(0.056, 0.064)
    over = np.array([handle[0] - cup_centre(cup)[0], side * 0.024, above_m])
    over += person.sees("place") + person.sideways(0, 0.005)
    person.yaw_rad = 0.0
    yield from person.go(over.copy, 0.01)
    tipped = side * person.rng.uniform(*_POURING_RAD), person.rng.uniform(3.5, 4.2)
    for roll_rad, seconds in (tipped, (person.hand.tilt_rad[0], 2.6)):
        person.hand.tilt_rad[0] = roll_rad
        yield from (Move(over) for _ in person.frames(seconds))


def _hang(scene: Scene, person: RoomOperator) -> Script:
    """Takes the ring by its top, lines its hole up with the peg, and slides it on."""
    radius_m = scene.thing.half_height_m
    person.travel_m = COUNTER_M + 4 * radius_m + person.rng.uniform(0.015, 0.03)
    yield from _take(person, (radius_m - 0.005) * UP)

    def holding_it_at(point: np.ndarray) -> np.ndarray:
        """The peg passes a little below the hole's middle, clear of the fingertips."""
        return _on(person, "place", point) + 0.006 * UP + person.tip - person.sees("item")

    before = PEG_M + np.array([person.rng.uniform(0.035, 0.045), 0, 0])
    across_rad = math.remainder(person.heading_of("place") + math.pi / 2, math.pi)
    yield from _line_up(person, lambda: holding_it_at(before), across_rad)
    goal = holding_it_at(PEG_M * (person.rng.uniform(0.5, 0.6), 1, 1))
    for _ in person.frames(4):
        if math.dist(person.tip, goal) > 0.006:
            yield Move(goal, touching=True, speed=0.6)
    yield from person.let_go()
    yield from person.wait(0.5)  # The ring swings for a moment.


SCRIPTS = {"park": _park, "shelve": _shelve, "pour": _pour, "hang": _hang}
