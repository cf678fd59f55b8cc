"""The MuJoCo bodies of a scene's props."""

import math
from collections.abc import Iterable

import numpy as np

from iwr_core.sim.sink.props import COUNTER_M, PLACES, Item, Prop, Scene, random_for

DRAWER_TRAVEL_M = 0.085
HANDLE_M = (-0.074, 0.0, 0.026)  # Where the drawer's handle is grasped, from the drawer's centre.
SPOTS = 13  # A stain is a curved line of this many spots.
_SPOT_RADIUS_M = 0.007


def numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.8g}" for value in values)


def box(low: tuple[float, ...], high: tuple[float, ...], attributes: str) -> str:
    centre = numbers((a + b) / 2 for a, b in zip(low, high, strict=True))
    size = numbers(abs(b - a) / 2 for a, b in zip(low, high, strict=True))
    return f'<geom type="box" pos="{centre}" size="{size}" {attributes}/>'


def _dish(prop: Prop, loose: bool) -> str:
    """A disc with a rim of twelve boxes. A loose one has a rim thick enough to grip."""
    place, sides = PLACES[prop.kind], 12
    rgba = f'rgba="{numbers(place.colour)} 1"'
    half_side = place.radius_m * math.tan(math.pi / sides)
    half_height = (place.rim_m - COUNTER_M) / 2
    wall, lift = (0.004, 0.001) if loose else (0.002, 0)  # Only its bottom touches the counter.
    solid = 'class="dish"' if loose else ""
    rim = "".join(
        f'<geom type="box" size="{wall} {half_side} {half_height}" euler="0 0 {angle}" {rgba} '
        f'pos="{place.radius_m * math.cos(angle)} {place.radius_m * math.sin(angle)} '
        f'{half_height + lift}" {solid}/>'
        for angle in (2 * math.pi * side / sides for side in range(sides))
    )
    depth = place.floor_m - COUNTER_M
    bottom = f'<geom type="cylinder" size="{place.radius_m} {depth}" {rgba}/>'
    if loose:  # A cylinder meets a box in one point, and would rock on it.
        half = place.radius_m * 0.72
        bottom = "<freejoint/>" + bottom.replace("<geom", '<geom class="link" mass="0"')
        for angle in (0, math.pi / 4):
            bottom += box(
                (-half, -half, 0), (half, half, depth), f'euler="0 0 {angle}" {solid} {rgba}'
            )
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M}">{rim}{bottom}
    </body>"""


def _tray(prop: Prop) -> str:
    """A square tray with a low wall. The rack also has slats."""
    place = PLACES[prop.kind]
    r, floor, rim = place.radius_m, place.floor_m - COUNTER_M, place.rim_m - COUNTER_M
    rgba, slat = f'rgba="{numbers(place.colour)} 1"', 'class="link" rgba="0.2 0.42 0.26 1"'
    parts = [box((-r, -r, -0.01), (r, r, floor), rgba)]
    for edge in (-r, r):
        parts.append(box((edge - 0.002, -r, 0), (edge + 0.002, r, rim), rgba))
        parts.append(box((-r, edge - 0.002, 0), (r, edge + 0.002, rim), rgba))
    for x in (r * step / 4 for step in range(-3, 4) if prop.kind == "rack"):
        parts.append(box((x - 0.002, -r, 0), (x + 0.002, r, floor + 0.0005), slat))
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M}">{"".join(parts)}
    </body>"""


def _drawer(prop: Prop) -> str:
    """A low cabinet whose drawer slides toward the arm. Its handle is a fin, gripped from above."""
    place = PLACES[prop.kind]
    r, floor, rim = place.radius_m, place.floor_m - COUNTER_M, place.rim_m - COUNTER_M
    rgba, out = f'rgba="{numbers(place.colour)} 1"', r + 0.004
    light, dark = f'mass="0.01" {rgba}', 'mass="0.005" rgba="0.15 0.15 0.17 1"'
    cabinet = [box((-r, -out - 0.004, rim + 0.002), (out, out + 0.004, rim + 0.007), rgba)]
    tray = [box((-r, -r, floor - 0.006), (r, r, floor), light)]
    for side in (-1, 1):
        cabinet.append(box((-r, side * out, 0), (out, side * (out + 0.004), rim + 0.002), rgba))
        tray.append(box((-r, side * r, floor), (r, side * (r - 0.003), rim), light))
        tray.append(box((side * r, -r, 0.002), (side * out, r, rim), light))
    x, _, z = HANDLE_M
    tray.append(box((x - 0.014, -0.006, z - 0.016), (-out, 0.006, z + 0.008), dark))
    return f"""<body name="cabinet" pos="{prop.x_m} {prop.y_m} {COUNTER_M}"
                     euler="0 0 {prop.yaw_rad}">{"".join(cabinet)}
      <body name="drawer">{"".join(tray)}
        <joint name="drawer" type="slide" axis="-1 0 0" range="0 {DRAWER_TRAVEL_M}" damping="6"
               frictionloss="0.4"/>
      </body>
    </body>"""


def _flat(radius_m: float, height_m: float, colour: Iterable[float]) -> str:
    size, rgba = f"{radius_m} {height_m}", numbers(colour)
    return f'<geom class="link" type="cylinder" size="{size}" rgba="{rgba} 1"/>'


def _mark(prop: Prop) -> str:
    """A ring that is drawn on the counter. It is wider than any item, so that none hides it."""
    ring = _flat(0.037, 0.0003, PLACES[prop.kind].colour) + _flat(0.032, 0.0006, (0.9, 0.9, 0.88))
    return f'<body name="mark" pos="{prop.x_m} {prop.y_m} {COUNTER_M}">{ring}</body>'


def stain_spots(prop: Prop, room: str | None) -> np.ndarray:
    """The (SPOTS, 2) positions of a stain, in order. A room's stain always has the same curve."""
    rng = random_for(f"stain/{room}")
    turn_rad, side = rng.uniform(2.6, 3.1), rng.choice([-1, 1])
    angles = np.linspace(-0.5, 0.5, SPOTS) * turn_rad
    arc = (side * (np.cos(angles) - 0.6) * 1j + np.sin(angles)) * 0.055
    placed = complex(prop.x_m, prop.y_m) + arc * np.exp(1j * prop.yaw_rad)
    return np.column_stack([placed.real, placed.imag])


def _stain(prop: Prop, scene: Scene) -> str:
    spot = _flat(_SPOT_RADIUS_M, 0.0004, PLACES[prop.kind].colour)
    return "".join(
        f'<body name="spot{n}" mocap="true" pos="{x} {y} {COUNTER_M}">{spot}</body>'
        for n, (x, y) in enumerate(stain_spots(prop, scene.room))
    )


def loose_body(prop: Prop, item: Item, geoms: str) -> str:
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M + item.half_height_m}"
                     euler="0 0 {prop.yaw_rad}"><freejoint/>
      {geoms}
    </body>"""


def _item(prop: Prop, item: Item) -> str:
    half, radius, height = item.length_m / 2, item.width_m / 2, item.half_height_m
    size = f'size="{half} {radius} {height}"'
    if item.shape == "capsule":
        size = f'size="{radius}" fromto="{radius - half} 0 0 {half - radius} 0 0"'
    elif item.shape == "cylinder":  # It slides when it is pushed, and does not tip.
        size = f'size="{radius} {height}" mass="0.06" friction="0.35" priority="1" condim="3"'
    geom = f"""<geom name="{prop.kind}" class="item" type="{item.shape}" {size}
            rgba="{numbers(item.colour)} 1"/>"""
    return loose_body(prop, item, geom)


def body_of(prop: Prop, scene: Scene) -> str:
    if prop.item:
        return _item(prop, prop.item)
    match PLACES[prop.kind].shape:
        case "tray":
            return _tray(prop)
        case "drawer":
            return _drawer(prop)
        case "mark":
            return _mark(prop)
        case "stain":
            return _stain(prop, scene)
    return _dish(prop, loose=scene.then_to is not None and prop.kind == scene.place)
