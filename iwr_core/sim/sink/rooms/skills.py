"""The scripts of the operator in a room, one for each skill."""

import math

import numpy as np

from iwr_core.common.files import natural
from iwr_core.sim.sink.bodies import DRAWER_TRAVEL_M, HANDLE_M
from iwr_core.sim.sink.props import COUNTER_M, PLACES, Scene
from iwr_core.sim.sink.rooms.operator import UP, Move, RoomOperator, Script

_FLAT = np.array([1.0, 1.0, 0.0])
_RIM = np.array([0, -PLACES["bowl"].radius_m - 0.004, 0.015])  # Where a bowl is gripped.
_PUSHING_M = COUNTER_M + 0.021  # The end effector's height, with the fingertips 7 mm up.
_FINGER_M = 0.009  # From the middle of the closed fingers to their outside.


def script_for(scene: Scene, person: RoomOperator) -> Script:
    skills = {"place": _place, "stack": _stack, "drawer": _drawer, "push": _push, "wipe": _wipe}
    return _wander(person) if person.flaw == "aimless" else skills[scene.skill](person, scene)


def _pick_up(person: RoomOperator, scene: Scene) -> Script:
    item = scene.thing
    symmetry_rad = math.pi / 2 if item.is_block else math.pi
    above_m = max(0.004, 0.017 - item.half_height_m)  # The fingertips must clear the counter.
    yield from person.pick(
        lambda: person.sees("item") + above_m * UP, lambda: person.heading_of("item", symmetry_rad)
    )


def _drop(person: RoomOperator, scene: Scene, aim: np.ndarray) -> Script:
    """Lets go above the place's rim, or just inside it where the open fingers fit."""
    place = PLACES[scene.place]
    above_m = max(0.03, place.rim_m - place.floor_m + (0.016 if place.shape != "dish" else 0.002))
    yield from person.go(lambda: person.sees("place") + aim + above_m * UP, 0.009)
    yield from person.let_go()


def _place(person: RoomOperator, scene: Scene) -> Script:
    yield from _pick_up(person, scene)
    aim = person.sideways(0, 0.007)
    if scene.then_to:  # The item must lie clear of the finger that will go inside the bowl.
        person.yaw_rad, person.travel_m, aim[1] = 0.0, person.travel_m + 0.015, aim[1] + 0.004
    yield from _drop(person, scene, aim)
    if scene.then_to:
        yield from person.pick(lambda: person.sees("place") + _RIM, lambda: 0.0)
        held = (person.tip - person.sees("place")) * _FLAT + 0.02 * UP
        yield from person.go(lambda: person.sees("then_to") + held, 0.009)
        yield from person.let_go()


def _stack(person: RoomOperator, scene: Scene) -> Script:
    yield from _pick_up(person, scene)
    person.yaw_rad = person.heading_of("place", math.pi / 2)
    resting = scene.thing.half_height_m * UP

    def on_top(gap_m: float) -> np.ndarray:
        return person.sees("place") + resting + gap_m * UP + person.tip - person.sees("item")

    if person.flaw == "misses the item":  # There is no item in the fingers to line up.
        yield from person.go(lambda: person.sees("place") + 2 * resting, 0.006)
    else:
        yield from person.go(lambda: on_top(0.012), 0.004)
        yield from person.go(lambda: on_top(0.001), 0.003)
    yield from person.let_go()


def _drawer(person: RoomOperator, scene: Scene) -> Script:
    def along(x_m: float) -> np.ndarray:
        return person.landmarks["cabinet"].rotation[:, 0] * x_m

    def handle(of: str) -> np.ndarray:
        return person.sees(of) + along(HANDLE_M[0]) + (HANDLE_M[2] - 0.004) * UP

    for _ in range(3):
        yield from person.grasp(lambda: handle("place"), lambda: person.heading_of("cabinet"))
        goal = (
            person.hand.meant
            + along(-DRAWER_TRAVEL_M)
            - (handle("place") - handle("cabinet")) * _FLAT
        )
        for _ in person.frames(2.5):
            if math.dist(person.tip[:2], goal[:2]) > 0.007:
                yield Move(goal, touching=True, speed=0.7)
        yield from person.let_go()
        if person.flaw or math.dist(handle("place"), handle("cabinet")) > 0.065:
            break
    yield from _pick_up(person, scene)
    person.yaw_rad = person.heading_of("cabinet")
    yield from _drop(person, scene, along(-0.004) + person.sideways(0, 0.005))


def _push(person: RoomOperator, scene: Scene) -> Script:
    """Gets behind the item with closed fingers, and steers it by where on its side they press."""
    contact_m = scene.thing.width_m / 2 + _FINGER_M

    def way() -> tuple[np.ndarray, float]:
        offset = (person.sees("place") - person.sees("item")) * _FLAT
        return offset / max(left_m := float(np.linalg.norm(offset)), 1e-6), left_m

    def behind(gap_m: float) -> np.ndarray:
        return (person.sees("item") - way()[0] * (contact_m + gap_m)) * _FLAT + _PUSHING_M * UP

    person.closed = True
    for _ in range(1 if person.flaw else 4):
        yield from person.go(lambda: behind(0.013), 0.006)
        for _ in person.frames(3 if person.flaw == "misses the item" else 9):
            forward, left_m = way()
            off = (person.tip - behind(0)) * _FLAT
            off -= forward * (off @ forward)
            if left_m < 0.007 or np.linalg.norm(off) > 0.6 * contact_m:
                break
            ahead_m = min(0.03, left_m * 0.8) * max(0.15, 1 - np.linalg.norm(off) / 0.014)
            yield Move(behind(-ahead_m) - 0.5 * off, touching=True, speed=0.65)
        yield from person.rise(0.065)
        if way()[1] < 0.015:
            return


def _wipe(person: RoomOperator, scene: Scene) -> Script:
    """Follows the stain from one end to the other, and goes over what is left of it again."""
    yield from _pick_up(person, scene)
    person.yaw_rad = 0.0
    held = person.tip - person.sees("item") if person.flaw != "misses the item" else 0.008 * UP
    held = held + scene.thing.half_height_m * UP
    for _ in range(1 if person.flaw else 3):
        spots = sorted((name for name in person.landmarks if name != "item"), key=natural)
        if not (path := [person.sees(name) + held for name in spots]):
            return
        yield from person.go(path[0].copy, 0.007)
        for point in path:
            for _ in person.frames(1.5):
                if math.dist(person.hand.meant, point - 0.003 * UP) > 0.011:
                    yield Move(point - 0.003 * UP, touching=True, speed=0.75)
        yield from (Move(path[-1] - 0.003 * UP, touching=True) for _ in person.frames(0.6))
        yield from person.rise(0.06)


def _wander(person: RoomOperator) -> Script:
    """Moves about and works the gripper with no goal, as in a data set's stray recordings."""
    for _ in range(person.rng.integers(2, 5)):
        point = person.rng.uniform((0.2, -0.15, COUNTER_M + 0.07), (0.4, 0.15, COUNTER_M + 0.15))
        person.yaw_rad = person.rng.uniform(-0.8, 0.8)
        yield from person.go(point.copy, 0.015)
        if person.rng.random() < 0.4:
            yield from person.grip(not person.closed)
