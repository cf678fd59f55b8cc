"""Where a room's props start: the item, its place, a wrong place and two distractors."""

import colorsys
import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iwr_core.common.errors import IwrError
from iwr_core.robot.task import MOST_MOVED_M, SimTask
from iwr_core.sim.sink.bodies import DRAWER_TRAVEL_M, HANDLE_M
from iwr_core.sim.sink.props import ITEMS, PLACES, SINK, Item, Prop, Scene, skill_for
from iwr_core.sim.sink.rooms.room import Room

LIKE_COLOUR, LIKE_SHAPE = "like-colour", "like-shape"
_FINGERS_M = 0.024  # The gap that the open fingers need beside an item.
_GAP_M = 0.006


class Region(NamedTuple):
    """As on the side 1 of `Room.side`. The other side mirrors y."""

    x_m: tuple[float, float]
    y_m: tuple[float, float]
    turn_rad: float = 0.0
    facing_rad: float = 0.0  # The heading that it is turned from.

    def holds(self, x_m: float, y_m: float) -> bool:
        return self.x_m[0] <= x_m <= self.x_m[1] and self.y_m[0] <= y_m <= self.y_m[1]

    def draw(self, rng: np.random.Generator, side: int) -> tuple[float, float, float]:
        (near, far), (right, left), turn, facing_rad = self
        x_m, y_m, yaw_rad = rng.uniform((near, right, -turn), (far, left, turn)).tolist()
        return x_m, side * y_m, yaw_rad + side * facing_rad


_ITEM = Region((0.22, 0.34), (-0.135, -0.015), 0.8)
_DISTRACTOR = Region((0.19, 0.40), (-0.17, 0.04), 0.8)  # It includes the item's own region.
_DISH = Region((0.23, 0.40), (0.05, 0.135))
_PLACE = {
    "stack": Region((0.26, 0.36), (0.04, 0.13), 0.8),
    "drawer": Region((0.43, 0.45), (0.06, 0.14), 0.12),
    "push": Region((0.27, 0.37), (0.05, 0.13)),
    "wipe": Region((0.28, 0.36), (0.045, 0.125), 0.4),
    # A bay lies across the arm, so that the wrist can bring either end of an item to its stripe.
    "park": Region((0.21, 0.38), (-0.12, 0.12), 0.4, math.pi / 2),
    "shelve": Region((0.22, 0.32), (0.10, 0.155), 0.3),
    "pour": Region((0.24, 0.41), (0.02, 0.15)),
    "hang": Region((0.18, 0.33), (0.10, 0.17), 0.5, -math.pi / 2),
}
_WITH_THE_RACK = (  # The item, the bowl and the rack.
    Region((0.19, 0.31), (-0.14, -0.02), 0.8),
    Region((0.20, 0.28), (0.06, 0.14)),
    Region((0.405, 0.425), (-0.03, 0.05)),
)
_REACHABLE = Region((0.18, 0.39), (-0.155, 0.155))
_ANYWHERE = Region((0.19, 0.39), (-0.15, 0.15), math.pi)
_WIDER = {  # These skills' items have more room than `_ITEM`.
    "park": _ANYWHERE,
    "pour": Region((0.22, 0.40), (-0.15, 0.02), 1.0),
    "hang": Region((0.19, 0.36), (-0.15, 0.01), 1.0),
}
_PALM_M = 0.03  # Beside a shelf or a peg, the hand needs this much more than its fingers do.


def _lookalikes(room: Room, task: SimTask | Scene) -> dict[str, Item]:
    """The one of like shape has a hue far from the item's, and from a block's that it goes on."""
    rng, item = room.random(f"lookalikes of {task.item}"), ITEMS[task.item]
    hue, saturation, value = colorsys.rgb_to_hsv(*item.colour)
    near = colorsys.hsv_to_rgb(
        hue + rng.uniform(-0.01, 0.01), saturation, value * rng.uniform(0.93, 1)
    )
    taken = hue, colorsys.rgb_to_hsv(*ITEMS.get(task.place, item).colour)[0]
    hues = iter(rng.random, None)
    far = next(h for h in hues if all(abs(math.remainder(h - t, 1)) > 0.2 for t in taken))
    other = colorsys.hsv_to_rgb(far, max(saturation, 0.5), max(value, 0.6))
    length_m, width_m = rng.uniform(0.04, 0.06), rng.uniform(0.024, 0.03)
    shape = Item("ellipsoid" if item.shape == "box" else "box", length_m, width_m, near)
    return {LIKE_COLOUR: shape, LIKE_SHAPE: dataclasses.replace(item, colour=other)}


def _footprint(prop: Prop) -> tuple[np.ndarray, float]:
    """Points, as complex numbers, and a radius around them that covers the prop."""
    if item := prop.item:
        radius_m = item.width_m / 2 * (1.3 if item.shape == "box" else 1)
        points = np.linspace(-1, 1, 5) * (item.length_m - item.width_m) / 2 + 0j
    else:
        place = PLACES[prop.kind]
        points, radius_m, r = np.zeros(1, complex), place.radius_m + 0.004, place.radius_m
        if place.shape in ("tray", "drawer", "sink"):
            near = HANDLE_M[0] - DRAWER_TRAVEL_M if place.shape == "drawer" else -r
            xs = np.linspace(-0.09, 0.09, 13) if prop is SINK else np.linspace(near, r, 13)
            points, radius_m = (xs[:, None] + 1j * np.linspace(-r, r, 9)).ravel(), 0.008
        elif place.shape == "mark":
            radius_m = 0.037
        elif place.shape == "bay":
            points, radius_m = np.linspace(-0.03, 0.03, 5) + 0j, 0.04
        elif place.shape == "stand":
            radius_m = r * math.sqrt(2) + _PALM_M
    return complex(prop.x_m, prop.y_m) + points * np.exp(1j * prop.yaw_rad), radius_m


def _gap_m(a: tuple[np.ndarray, float], b: tuple[np.ndarray, float]) -> float:
    return float(np.abs(a[0][:, None] - b[0]).min()) - a[1] - b[1]


def _item_is_free(item: Prop, others: list[Prop], place: str) -> bool:
    """Whether the fingers fit around the item. One to be pushed also needs a lane to its mark."""
    points, radius_m = _footprint(item)
    for other in others:
        grasped = other.item or PLACES[other.kind].rim_m > PLACES["rack"].rim_m
        if _gap_m((points, radius_m), _footprint(other)) < (_FINGERS_M if grasped else _GAP_M):
            return False
    if skill_for(place) != "push":
        return True
    (mark,) = (complex(other.x_m, other.y_m) for other in others if other.kind == place)
    way = mark - points[0]
    lane = np.linspace(points[0] - 0.035 * way / abs(way), mark, 20), radius_m
    return all(_gap_m(lane, _footprint(o)) > 2 * _GAP_M for o in others if o.kind != place)


def _shifts(item: Prop, others: list[Prop], place: str, moved_m: float) -> Iterator[complex]:
    for shift in moved_m * np.exp(1j * np.linspace(0, math.tau, 12, endpoint=False)):
        moved = dataclasses.replace(item, x_m=item.x_m + shift.real, y_m=item.y_m + shift.imag)
        if _REACHABLE.holds(moved.x_m, moved.y_m) and _item_is_free(moved, others, place):
            yield shift


def shifts_of(scene: Scene, moved_m: float) -> tuple[tuple[float, float], ...]:
    """The ways to move the item so that it stays free and within reach, in a random order."""
    (item,) = (prop for prop in scene.props if prop.kind == scene.item)
    others = [prop for prop in scene.props if prop is not item] + [SINK] * scene.has_sink
    shifts = [(float(s.real), float(s.imag)) for s in _shifts(item, others, scene.place, moved_m)]
    if not shifts:
        raise IwrError(f"There is no room to move the item by {moved_m} m. Lower moved_m.")
    order = Room(str(scene.room)).random(f"shifts in {scene.key}").permutation(len(shifts))
    return tuple(shifts[index] for index in order)


def _regions(task: SimTask, room: Room) -> dict[str, Region]:
    """The region of each prop, with the item first."""
    if task.then_to:
        return dict(zip((task.item, task.place, task.then_to), _WITH_THE_RACK, strict=True))
    if (skill := skill_for(task.place)) != "place":
        return {task.item: _WIDER.get(skill, _ITEM), task.place: _PLACE[skill]}
    wrong = room.random("wrong place").choice([k for k in ("plate", "bowl") if k != task.place])
    if task.place == SINK.kind:
        return {task.item: _ITEM, str(wrong): Region((0.23, 0.40), (0.03, 0.07))}
    return {task.item: _ITEM, task.place: _DISH, str(wrong): _DISH._replace(x_m=(0.21, 0.44))}


def lay_out(task: SimTask, room_key: str, key: str) -> tuple[Prop, ...]:
    """The item is drawn uniformly from its region, and the rest are drawn until they fit."""
    room = Room(room_key)
    rng, side = room.random(f"layout of {key}"), 1 if task.place == SINK.kind else room.side
    regions, lookalikes = _regions(task, room), _lookalikes(room, task)
    is_anywhere = regions[task.item] is _ANYWHERE
    regions |= dict.fromkeys(lookalikes, _ANYWHERE if is_anywhere else _DISTRACTOR)

    def drawn(kind: str) -> Prop:
        return Prop(kind, *regions[kind].draw(rng, side), lookalikes.get(kind))

    def fitted(item: Prop) -> list[Prop] | None:
        others = [SINK] * (task.place == SINK.kind)
        for kind in list(regions)[1:]:
            for prop in (drawn(kind) for _ in range(30)):
                gaps = [_gap_m(_footprint(prop), _footprint(other)) for other in others]
                least_m = _FINGERS_M if prop.item else _GAP_M
                if min(gaps, default=1) > least_m and _item_is_free(
                    item, [*others, prop], task.place
                ):
                    others.append(prop)
                    break
            else:
                return None
        return others if len(list(_shifts(item, others, task.place, MOST_MOVED_M))) >= 2 else None

    for item in (drawn(task.item) for _ in range(50)):
        if others := next(filter(None, (fitted(item) for _ in range(20))), None):
            return item, *(prop for prop in others if prop is not SINK)
    raise IwrError(f"The {task.item} and the {task.place} do not fit in a room. Give props.")


def without_the_item(scene: Scene) -> Scene:
    """One of the two look-alikes lies where the item would have, and the other is about."""
    room = Room(str(scene.room))
    rng, lookalikes = room.random(f"absence in {scene.key}"), _lookalikes(room, scene)
    instead, about = map(str, rng.permutation(list(lookalikes)))
    props = [
        dataclasses.replace(prop, kind=instead, lookalike=lookalikes[instead])
        if prop.kind == scene.item
        else prop
        for prop in scene.props
        if prop.kind != instead
    ]
    if all(prop.kind != about for prop in props):  # A task that lists its props has none yet.
        drawn = (Prop(about, *_ANYWHERE.draw(rng, 1), lookalikes[about]) for _ in range(1000))
        others = props + [SINK] * scene.has_sink
        if not (free := next((prop for prop in drawn if _item_is_free(prop, others, "")), None)):
            raise IwrError("There is no room for a look-alike of the item. List fewer props.")
        props.append(free)
    return dataclasses.replace(scene, props=tuple(props), item=instead, absent=True)
