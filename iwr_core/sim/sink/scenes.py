"""Checks a task's `sim` section, and draws its scenes from their names."""

import dataclasses
import math
import unicodedata

from iwr_core.common.errors import IwrError, as_typed, require, require_known
from iwr_core.robot.task import SimTask, Task
from iwr_core.sim.sink.props import (
    ITEMS,
    PLACES,
    SINK,
    SUBGOALS,
    Prop,
    Scene,
    random_for,
    skill_for,
)
from iwr_core.sim.sink.rooms.layout import lay_out, shifts_of, without_the_item

_TRIAL = "trial/"
_AT_THE_TOY_SINK = ("plate", "bowl", "sink", "rack")
_ONLY_FOR = {"bay": "headed", "basin": "cup", "peg": "ring"}  # The shape that each place needs.


def trial_scene(seed: int, condition: int) -> str:
    return f"{_TRIAL}{seed}/{condition}"


def room_of(task: SimTask) -> str | None:
    """The key of the task's room. Those of a prior's rooms begin otherwise."""
    return task.room and f"task/{unicodedata.normalize('NFC', task.room)}"


def draw_scene(task: SimTask, key: str) -> Scene:
    room = room_of(task)
    props = lay_out(task, room, key) if room and not task.props else _in_regions(task, key)
    scene = Scene(props, task.item, task.place, task.then_to, room, key if room else "")
    return _disturbed(scene, task, key) if key.startswith(_TRIAL) else scene


def _disturbed(scene: Scene, task: SimTask, key: str) -> Scene:
    if task.moved_m:
        scene = dataclasses.replace(scene, shifts_m=shifts_of(scene, task.moved_m))
    if task.bumped_rad:
        axis = random_for(f"bump/{scene.room}/{key}").normal(size=3)
        scene = dataclasses.replace(scene, bump_rad=(*axis * task.bumped_rad / math.hypot(*axis),))
    return without_the_item(scene) if task.absent else scene


def _in_regions(task: SimTask, key: str) -> tuple[Prop, ...]:
    """Draws positions uniformly from the task's regions, until no two props overlap."""
    rng = random_for(key)

    def between(bounds: tuple[float, float]) -> float:
        return bounds[0] + (bounds[1] - bounds[0]) * rng.random()

    for _ in range(1000):
        props = [
            Prop(p.kind, between(p.x_m), between(p.y_m), between(p.yaw_rad)) for p in task.props
        ]
        if not any(_overlap(a, b) for i, a in enumerate(props) for b in props[:i]):
            return tuple(props)
    raise IwrError("The task's props always overlap. Move their regions apart.")


def _overlap(a: Prop, b: Prop) -> bool:
    def radius_m(prop: Prop) -> float:
        if prop.item:
            return prop.item.width_m
        place = PLACES[prop.kind]
        return place.radius_m * (math.sqrt(2) if place.shape in ("tray", "drawer") else 1)

    return math.hypot(a.x_m - b.x_m, a.y_m - b.y_m) < radius_m(a) + radius_m(b)


def simulated(task: Task) -> SimTask:
    """Checks the task's `sim` section, and returns it."""
    if (sim := task.sim) is None:
        raise IwrError(
            f"The task {task.name!r} has no 'sim' section, so the simulator cannot set it up. "
            f"Add one, or use {as_typed('task', 'corn')}."
        )
    require(sim.room or sim.props, f"The task {task.name!r} has no scene. Give it a room or props.")
    kinds = [prop.kind for prop in sim.props]
    for kind in kinds:
        require_known("prop", kind, {*ITEMS, *PLACES} - {SINK.kind})
        if kinds.count(kind) > 1:
            raise IwrError(f"The task {task.name!r} has the prop {kind!r} twice. Keep one.")
    present = {*(kinds or [*ITEMS, *PLACES]), SINK.kind}
    blocks = {kind for kind, item in ITEMS.items() if item.is_block} - {sim.item}
    require_known("item", sim.item, present & set(ITEMS))
    require_known("place", sim.place, present & {*PLACES, *blocks})
    _check_skill(task.name, sim, "rack" in present)
    judged = SUBGOALS[skill_for(sim.place)] + ("the carrying",) * bool(sim.then_to)
    require(
        len(task.subgoals) in (0, len(judged)),
        f"The task {task.name!r} has {len(task.subgoals)} sub-goals, and the simulator judges "
        f"{len(judged)}: {', '.join(judged)}. List those, or none.",
    )
    return sim


def _check_skill(name: str, sim: SimTask, has_rack: bool) -> None:
    item, skill = ITEMS[sim.item], skill_for(sim.place)
    require(
        sim.room or sim.place in _AT_THE_TOY_SINK,
        f"The toy sink has no {sim.place}. Give the task {name!r} a room, as in room: kitchen.",
    )
    require(
        sim.then_to is None or ((sim.place, sim.then_to) == ("bowl", "rack") and has_rack),
        f"In the task {name!r}, then_to can only carry the bowl to the rack. "
        "Set place to bowl and then_to to rack, and list both if there are props.",
    )
    wide = ", ".join(kind for kind, other in ITEMS.items() if other.is_too_wide)
    require(
        item.is_too_wide == (skill == "push"),
        f"In the task {name!r}, the item {sim.item} does not suit the place {sim.place}. A mark "
        f"needs an item that is too wide to grasp, and no other place takes one: {wide}.",
    )
    require(
        item.shape == "box" or skill not in ("stack", "wipe"),
        f"In the task {name!r}, the {sim.item} has no flat side to {skill} with. Choose a box.",
    )
    for place, shape in _ONLY_FOR.items():
        kinds = ", ".join(kind for kind, other in ITEMS.items() if other.shape == shape)
        require(
            (sim.place == place) == (item.shape == shape),
            f"In the task {name!r}, the item {sim.item} does not suit the place {sim.place}. A "
            f"{place} needs one of these, and no other place takes one: {kinds}.",
        )
