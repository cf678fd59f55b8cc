"""The things that stand in the toy sink, and scenes made of them."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.robot.task import SimTask, Task

Colour = tuple[float, float, float]

COUNTER_M = 0.04  # The height of the toy's counter above the table.


@dataclass(frozen=True)
class Item:
    """Something to pick up. It lies along its x axis."""

    shape: str
    length_m: float
    width_m: float
    colour: Colour


@dataclass(frozen=True)
class Place:
    """Somewhere to put an item."""

    phrase: str
    radius_m: float
    floor_m: float  # the height of its bottom
    rim_m: float
    colour: Colour


ITEMS = {
    "corn": Item("capsule", 0.075, 0.026, (0.95, 0.80, 0.15)),
    "cucumber": Item("capsule", 0.080, 0.024, (0.15, 0.50, 0.15)),
    "sausage": Item("capsule", 0.070, 0.022, (0.65, 0.22, 0.15)),
    "bread": Item("capsule", 0.070, 0.030, (0.80, 0.58, 0.30)),
    "marker": Item("capsule", 0.078, 0.020, (0.15, 0.25, 0.75)),
    "leek": Item("capsule", 0.078, 0.024, (0.62, 0.80, 0.35)),
    "cheese": Item("box", 0.050, 0.026, (0.95, 0.72, 0.28)),
    "sponge": Item("box", 0.060, 0.028, (0.90, 0.40, 0.60)),
    "butter": Item("box", 0.058, 0.024, (0.96, 0.90, 0.50)),
    "lemon": Item("ellipsoid", 0.050, 0.030, (0.90, 0.88, 0.20)),
    "pepper": Item("ellipsoid", 0.062, 0.028, (0.85, 0.12, 0.10)),
    "carrot": Item("capsule", 0.080, 0.022, (0.95, 0.45, 0.10)),
    "eggplant": Item("capsule", 0.066, 0.028, (0.36, 0.14, 0.46)),
}
PLACES = {
    "plate": Place("on the plate", 0.05, COUNTER_M + 0.005, COUNTER_M + 0.011, (0.25, 0.55, 0.85)),
    "bowl": Place("in the bowl", 0.048, COUNTER_M + 0.004, COUNTER_M + 0.032, (0.80, 0.30, 0.45)),
    "sink": Place("in the sink", 0.06, 0.004, COUNTER_M, (0.55, 0.60, 0.64)),
    "rack": Place("in the rack", 0.078, COUNTER_M + 0.003, COUNTER_M + 0.014, (0.35, 0.68, 0.42)),
}


@dataclass(frozen=True)
class Prop:
    kind: str
    x_m: float
    y_m: float
    yaw_rad: float = 0.0


SINK = Prop("sink", 0.30, 0.19)  # built into the toy


@dataclass(frozen=True)
class Scene:
    props: tuple[Prop, ...]
    item: str
    place: str
    then_to: str | None = None  # With it, the place is loose, to be carried there.

    def prop(self, kind: str) -> Prop:
        return next(prop for prop in (*self.props, SINK) if prop.kind == kind)


def random_for(key: str) -> np.random.Generator:
    """Scenes are named, as in "demo/0/3" and "trial/0/3", so that no two uses share one."""
    return np.random.default_rng(list(hashlib.sha256(key.encode()).digest()))


def draw_scene(task: SimTask, key: str) -> Scene:
    """Start positions, drawn evenly from the task's regions until no two things overlap."""
    rng = random_for(key)

    def between(bounds: tuple[float, float]) -> float:
        return bounds[0] + (bounds[1] - bounds[0]) * rng.random()

    for _ in range(1000):
        props = [
            Prop(p.kind, between(p.x_m), between(p.y_m), between(p.yaw_rad)) for p in task.props
        ]
        if not any(_overlap(a, b) for i, a in enumerate(props) for b in props[:i]):
            return Scene(tuple(props), task.item, task.place, task.then_to)
    raise IwrError("The task's props always overlap. Move their regions apart.")


def _overlap(a: Prop, b: Prop) -> bool:
    def radius_m(prop: Prop) -> float:
        if prop.kind == "rack":  # It is square.
            return PLACES[prop.kind].radius_m * math.sqrt(2)
        return PLACES[prop.kind].radius_m if prop.kind in PLACES else ITEMS[prop.kind].width_m

    return math.hypot(a.x_m - b.x_m, a.y_m - b.y_m) < radius_m(a) + radius_m(b)


def simulated(task: Task) -> SimTask:
    """The task's part for the simulator, once it is known to make sense."""
    if task.sim is None:
        raise IwrError(
            f"The task {task.name!r} has no 'sim' section, so the simulator cannot set it up. "
            "Add one, or use task:=corn."
        )
    kinds = [prop.kind for prop in task.sim.props]
    for kind in kinds:
        if kind not in {*ITEMS, *PLACES} - {SINK.kind}:
            raise unknown("prop", kind, {*ITEMS, *PLACES} - {SINK.kind})
        if kinds.count(kind) > 1:
            raise IwrError(f"The task {task.name!r} has the prop {kind!r} twice. Keep one.")
    if task.sim.item not in (items := set(kinds) & set(ITEMS)):
        raise unknown("item", task.sim.item, items)
    if task.sim.place not in (places := {*kinds, SINK.kind} & set(PLACES)):
        raise unknown("place", task.sim.place, places)
    if task.sim.then_to is not None:
        require(
            (task.sim.place, task.sim.then_to) == ("bowl", "rack") and "rack" in kinds,
            f"In the task {task.name!r}, then_to can only carry the bowl to the rack. "
            "Set place to bowl and then_to to rack, and list both under props.",
        )
    judged = "the lift, the placing" + (" and the carrying" if task.sim.then_to else "")
    require(
        len(task.subgoals) in (0, count := 3 if task.sim.then_to else 2),
        f"The task {task.name!r} has {len(task.subgoals)} sub-goals, and the simulator judges "
        f"{count}: {judged}. List those, or none.",
    )
    return task.sim
