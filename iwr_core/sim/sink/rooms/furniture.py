"""A room's part of the MuJoCo model: its light, table, counter, walls, clutter and textures."""

import functools
import math
from typing import Any

import numpy as np

from iwr_core.sim.sink.bodies import box, numbers
from iwr_core.sim.sink.props import COUNTER_M, PLACES, SINK, Scene, random_for
from iwr_core.sim.sink.rooms import textures
from iwr_core.sim.sink.rooms.room import CENTRE, Room

_SURFACES = ("table", "counter", "wall")
_PATTERNS = 3  # The clutter shares this many.
_COUNTER = 0.11, 0.54, -0.26, 0.28  # Its near, far, right and left edges, before the room's margin.
_WALL_M = 0.2  # Above the counter. A higher wall would put the whole counter in its shadow.
_SHADOW_PX = 512
_WET = 'priority="1" condim="6" friction="0.25 0.005 0.001"'  # On a dry one, a wiper would stick.


def _counter(room: Room, scene: Scene) -> str:
    near, far, right, left = _COUNTER + room.random("counter").uniform(0, 0.06, 4) * (0, 1, -1, 1)
    if not scene.has_sink:  # Contacts with a plane are steadier than those with a box.
        seen = box((near, right, 0), (far, left, COUNTER_M), 'material="counter" contype="0"')
        middle = numbers([(near + far) / 2, (right + left) / 2, COUNTER_M])
        wet = _WET if scene.skill == "wipe" else ""
        return f'{seen}<geom type="plane" pos="{middle}" size="0.1 0.1 1" group="3" {wet}/>'
    sink = PLACES[SINK.kind]
    xs = near, SINK.x_m - 0.09, SINK.x_m + 0.09, far
    ys = right, SINK.y_m - sink.radius_m, SINK.y_m + sink.radius_m, left
    parts = [(0, 0, 3, 1), (0, 2, 3, 3), (0, 1, 1, 2), (2, 1, 3, 2)]
    return "".join(
        box((xs[a], ys[b], -0.05), (xs[c], ys[d], COUNTER_M), 'material="counter"')
        for a, b, c, d in parts
    ) + box((xs[1], ys[1], -0.05), (xs[2], ys[2], sink.floor_m), f'rgba="{numbers(sink.colour)} 1"')


def _walls(room: Room) -> str:
    """Four walls around the counter. The camera looks over any that it stands behind."""
    rng, camera, walls = room.random("walls"), room.camera.position_m, []
    for x, y in ((1, 0), (0, 1), (0, -1), (-1, 0)):
        outward, distance_m = np.array([x, y, 0]), rng.uniform(0.42, 0.6) + 0.1 * (x < 0)
        if (camera - CENTRE) @ outward < distance_m - 0.05:
            walls.append(
                f'<geom class="link" type="plane" size="0.9 {_WALL_M} 1" material="wall" '
                f'pos="{numbers(CENTRE + distance_m * outward)}" xyaxes="{y} {-x} 0 0 0 1" '
                'rgba="1 1 1 1"/>'
            )
    return "".join(walls)


def _clutter(room: Room) -> str:
    """Boxes, jars and balls around the area in which the arm works. They hide none of it."""
    rng, things = room.random("clutter"), []
    to_camera = room.camera.position_m - CENTRE
    for number in range(rng.integers(9, 15)):
        bearing, size = rng.uniform(-2.1, 2.1), rng.uniform(0.015, (0.04, 0.04, 0.055))
        outward = np.array([math.cos(bearing), math.sin(bearing), 0])
        reach = rng.uniform(0.26, 0.33) / np.abs(outward).max() + size[0]
        if outward @ to_camera > 0.6 * np.linalg.norm(to_camera[:2]):
            continue
        shape = rng.choice(["box", "cylinder", "ellipsoid"])
        extent = size[::2] if shape == "cylinder" else size
        position = CENTRE + reach * outward + (0, 0, size[2] - COUNTER_M / 2)
        things.append(
            f'<geom class="link" type="{shape}" size="{numbers(extent)}" pos="{numbers(position)}" '
            f'euler="0 0 {rng.uniform(0, 3):.3f}" material="pattern{number % _PATTERNS}" '
            f'rgba="{numbers(room.colour_of(f"clutter {number}"))} 1"/>'
        )
    return "".join(things)


def _assets(room: Room, scene: Scene) -> str:
    rng, assets = room.random("materials"), []
    patterned = [*(f"pattern{n}" for n in range(_PATTERNS)), *(prop.kind for prop in scene.props)]
    for name in (*_SURFACES, *patterned):
        flat = name in _SURFACES
        kind, side = ("2d", textures.SURFACE_PX) if flat else ("cube", textures.PROP_PX)
        repeat = numbers([rng.uniform(2.6, 4)] * 2)
        assets.append(
            f'<texture name="{name}" type="{kind}" builtin="flat" width="{side}" height="{side}"/>'
            f'<material name="{name}" texture="{name}" texrepeat="{repeat}" '
            f'texuniform="{str(flat).lower()}" specular="0.15"/>'
        )
    return "".join(assets)


def room_xml(room: Room, scene: Scene) -> str:
    """Sections that add to those of the model, or override them."""
    light = room.light(scene.key)
    return f"""
  <visual>
    <quality shadowsize="{_SHADOW_PX}"/>
    <headlight ambient="{numbers([light.ambient] * 3)}" diffuse="0.28 0.28 0.28"/>
    <map shadowclip="0.7"/>
  </visual>
  <asset>{_assets(room, scene)}</asset>
  <worldbody>
    <light directional="true" pos="{numbers(CENTRE - light.direction)}" specular="0.2 0.2 0.2"
           dir="{numbers(light.direction)}" diffuse="{numbers(light.diffuse)}"/>
    <geom type="plane" pos="0.3 0 0" size="0.9 0.9 1" material="table"/>
    {_counter(room, scene)}{_walls(room)}{_clutter(room)}
  </worldbody>"""


@functools.lru_cache(maxsize=256)
def _texture(seed: str, flat: bool) -> np.ndarray:
    picture = (textures.surface if flat else textures.pattern)(random_for(f"texture/{seed}"))
    return (255 * picture).astype(np.uint8).ravel()


def paint(model: Any, room: Room, scene: Scene) -> None:
    """Fills in the compiled model's textures. An item looks the same in every room."""
    items = {prop.kind for prop in scene.props if prop.item and not prop.lookalike}
    for number in range(model.ntex):
        name, first = model.tex(number).name, model.tex_adr[number]
        face = _texture(name if name in items else f"{name}/{room.key}", name in _SURFACES)
        size = model.tex_height[number] * model.tex_width[number] * 3
        model.tex_data[first : first + size] = np.resize(face, size)  # A cube has six faces.
    for prop in scene.props:
        if prop.item or PLACES[prop.kind].shape in ("dish", "tray", "drawer", "stand"):
            geoms = model.body_rootid[model.geom_bodyid] == model.body(prop.kind).rootid
            model.geom_matid[geoms] = model.mat(prop.kind).id
            if not prop.item:
                own = geoms & np.isclose(model.geom_rgba[:, :3], PLACES[prop.kind].colour).all(1)
                model.geom_rgba[own, :3] = room.colour_of(prop.kind)
