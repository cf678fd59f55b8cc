"""The MuJoCo bodies of the props that are to be parked, shelved, poured or hung."""

import math
from collections.abc import Callable

import numpy as np

from iwr_core.sim.sink.bodies import body_of, box, loose_body, numbers
from iwr_core.sim.sink.props import COUNTER_M, PLACES, Item, Prop, Scene, random_for

BEAD_RADIUS_M = 0.005
BEADS = tuple(f"bead{number}" for number in range(7))
SHELF_M = 0.04, 0.14  # The least and the greatest height of a shelf above the counter.
PEG_M = np.array([0.07, 0.0, 0.012])  # From a peg's root to its tip.
RING_WALL_M = 0.01
_CUP_FLARE_RAD = 0.56  # A cup with upright walls would not empty within the arm's limit of tilt.
_AROUND = np.arange(12) * math.tau / 12  # A round wall is made of twelve boxes.
_HALF_SIDE = math.tan(math.pi / len(_AROUND))  # As a share of the wall's radius.


def _solid(mass_kg: float, colour: tuple[float, ...]) -> str:
    return f'class="item" mass="{mass_kg}" rgba="{numbers(colour)} 1"'


def _headed(prop: Prop, item: Item) -> str:
    """A bar whose front third is higher, and of another colour."""
    x, y, z = item.length_m / 2, item.width_m / 2, item.half_height_m
    back = box((-x, -y, -z), (x / 3, y, z), _solid(0.018, item.colour))
    front = box((x / 3, -y, -z), (x, y, z + 0.006), _solid(0.007, item.trim))
    return loose_body(prop, item, back + front)


def cup_centre(item: Item) -> np.ndarray:
    """The middle of a cup's hollow in the cup's frame. Its handle points along -x."""
    return np.array([(item.length_m - item.width_m) / 2, 0, 0])


def _cup(prop: Prop, item: Item) -> str:
    """A flared cup with a fin for a handle. A look-alike has no beads in it."""
    x, top_m, z = cup_centre(item)[0], item.width_m / 2, item.half_height_m
    sine, cosine = math.sin(_CUP_FLARE_RAD), math.cos(_CUP_FLARE_RAD)
    half_m = (z - 0.001) / cosine
    middle_m, foot_m = top_m - half_m * sine, top_m - 2 * half_m * sine
    parts = [
        f'<geom type="box" size="0.0015 {top_m * _HALF_SIDE} {half_m}" '
        f'pos="{x + middle_m * c} {middle_m * s} 0.001" '
        f'xyaxes="{cosine * c} {cosine * s} {-sine} {-s} {c} 0" {_solid(0.001, item.colour)}/>'
        for c, s in zip(np.cos(_AROUND), np.sin(_AROUND), strict=True)
    ]
    foot = (x - foot_m, -foot_m, -z), (x + foot_m, foot_m, 0.004 - z)
    handle = (-item.length_m / 2, -0.007, z - 0.016), (x - top_m, 0.007, z)
    parts += box(*foot, _solid(0.012, item.colour)), box(*handle, _solid(0.002, item.colour))
    heap = x + np.append(0, 2.05 * BEAD_RADIUS_M * np.exp(1j * _AROUND[::2]))
    heap = complex(prop.x_m, prop.y_m) + heap * np.exp(1j * prop.yaw_rad)
    beads = "".join(
        f'<body name="{name}" pos="{at.real} {at.imag} {COUNTER_M + 0.012}">'
        f'<joint type="free" damping="1e-7"/><geom size="{BEAD_RADIUS_M}" priority="1" '
        f'condim="3" friction="0.3" {_solid(0.001, item.trim)}/></body>'
        for name, at in zip(BEADS, heap, strict=True)
    )
    return loose_body(prop, item, "".join(parts)) + ("" if prop.lookalike else beads)


def _ring(prop: Prop, item: Item) -> str:
    """It stands on its rim, and its hole runs along y."""
    outer_m, half_m = item.half_height_m, RING_WALL_M / 2
    walls = "".join(
        f'<geom type="box" size="{half_m} {item.width_m / 2} {outer_m * _HALF_SIDE}" '
        f'pos="{(outer_m - half_m) * c} 0 {(outer_m - half_m) * s}" xyaxes="{c} 0 {s} 0 1 0" '
        f"{_solid(0.002, item.colour)}/>"
        for c, s in zip(np.cos(_AROUND), np.sin(_AROUND), strict=True)
    )
    return loose_body(prop, item, walls)


def _fixed(prop: Prop, height_m: float, geoms: str) -> str:
    position = numbers([prop.x_m, prop.y_m, COUNTER_M + height_m])
    return f'<body name="{prop.kind}" pos="{position}" euler="0 0 {prop.yaw_rad}">{geoms}</body>'


def _bay(prop: Prop, scene: Scene) -> str:
    """A patch that is painted on the counter, with a stripe at the end that the item must face."""
    x, colour = PLACES[prop.kind].radius_m, numbers(PLACES[prop.kind].colour)
    patch = box((-x, -0.032, 0), (x, 0.032, 0.0003), f'class="link" rgba="{colour} 1"')
    stripe = box((x - 0.018, -0.032, 0), (x, 0.032, 0.0006), 'class="link" rgba="1 0.85 0.1 1"')
    return _fixed(prop, 0, patch + stripe)


def _shelf(prop: Prop, scene: Scene) -> str:
    """A board on two legs, at another height in each scene. Its frame is on the board's top."""
    height_m = random_for(f"shelf/{scene.room}/{scene.key}").uniform(*SHELF_M)
    r, rgba = PLACES[prop.kind].radius_m, f'rgba="{numbers(PLACES[prop.kind].colour)} 1"'
    parts = [box((-r, -r, -0.01), (r, r, 0), rgba), box((r, -r, -0.01), (r + 0.008, r, 0.01), rgba)]
    for y in (-r, r - 0.01):
        parts.append(box((r, y, -height_m), (r + 0.008, y + 0.01, -0.01), rgba))
    return _fixed(prop, height_m, "".join(parts))


def _peg(prop: Prop, scene: Scene) -> str:
    """A post with a peg that points along x, and a little upward."""
    place = PLACES[prop.kind]
    root_m, rgba = place.floor_m - COUNTER_M, f'rgba="{numbers(place.colour)} 1"'
    foot = box((-0.03, -0.025, 0), (0.02, 0.025, 0.008), rgba)
    post = box((-0.016, -0.008, 0), (0, 0.008, root_m + 0.008), rgba)
    ends = numbers([0, 0, root_m, *np.add(PEG_M, (0, 0, root_m))])
    return _fixed(
        prop, 0, f'{foot}{post}<geom type="capsule" size="0.005" fromto="{ends}" {rgba}/>'
    )


_ITEMS: dict[str, Callable[[Prop, Item], str]] = {"headed": _headed, "cup": _cup, "ring": _ring}
_PLACES: dict[str, Callable[[Prop, Scene], str]] = {"bay": _bay, "shelf": _shelf, "peg": _peg}


def any_body_of(prop: Prop, scene: Scene) -> str:
    if (item := prop.item) and item.shape in _ITEMS:
        return _ITEMS[item.shape](prop, item)
    return _PLACES.get(prop.kind, body_of)(prop, scene)
