"""The objects that the simulator has, and the scenes that are made of them."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Colour = tuple[float, float, float]
Skill = Literal["place", "stack", "drawer", "push", "wipe", "park", "shelve", "pour", "hang"]
SUBGOALS: dict[Skill, tuple[str, ...]] = {
    "place": ("the lift", "the placing"),
    "stack": ("the lift", "the stacking"),
    "drawer": ("the opening", "the lift", "the placing"),
    "push": ("the first push", "the arrival"),
    "wipe": ("the lift", "half of the stain", "all of it"),
    "park": ("the lift", "the parking"),
    "shelve": ("the lift", "the shelving"),
    "pour": ("the lift", "the first bead", "all of them"),
    "hang": ("the lift", "the threading", "the hanging"),
}

COUNTER_M = 0.04  # The height of the counter above the table.
OPENING_M = 0.05  # The gripper cannot grasp anything as wide as this.


@dataclass(frozen=True)
class Item:
    """Something to move. It lies along its x axis, except for a cylinder, which stands."""

    shape: Literal["capsule", "box", "ellipsoid", "cylinder", "headed", "cup", "ring"]
    length_m: float
    width_m: float
    colour: Colour
    height_m: float | None = None  # By default it is as high as it is wide.
    trim: Colour = (0.96, 0.96, 0.94)  # The colour of its head, or of the beads in it.

    @property
    def half_height_m(self) -> float:
        return (self.height_m or self.width_m) / 2

    @property
    def is_too_wide(self) -> bool:
        """Whether the gripper cannot grasp it. A cup is taken by its handle."""
        return self.width_m >= OPENING_M and self.shape != "cup"

    @property
    def is_block(self) -> bool:
        return self.shape == "box" and self.length_m == self.width_m and not self.height_m


@dataclass(frozen=True)
class Place:
    """Somewhere to bring an item."""

    phrase: str
    radius_m: float
    floor_m: float  # the height of its bottom
    rim_m: float
    colour: Colour
    shape: Literal["dish", "tray", "sink", "drawer", "mark", "stain", "bay", "stand"] = "dish"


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
    "soap": Item("box", 0.056, 0.030, (0.55, 0.80, 0.78), 0.022),
    "battery": Item("capsule", 0.050, 0.020, (0.72, 0.45, 0.20)),
    "courgette": Item("capsule", 0.076, 0.026, (0.22, 0.42, 0.20)),
    "potato": Item("ellipsoid", 0.056, 0.032, (0.72, 0.58, 0.38)),
    "chocolate": Item("box", 0.066, 0.026, (0.36, 0.20, 0.12), 0.020),
    "radish": Item("capsule", 0.060, 0.026, (0.85, 0.25, 0.42)),
    "cork": Item("capsule", 0.046, 0.022, (0.78, 0.66, 0.48)),
    # Blocks, to stack.
    "red-block": Item("box", 0.028, 0.028, (0.80, 0.16, 0.14)),
    "blue-block": Item("box", 0.030, 0.030, (0.16, 0.32, 0.78)),
    "green-block": Item("box", 0.028, 0.028, (0.18, 0.62, 0.28)),
    "pink-block": Item("box", 0.030, 0.030, (0.92, 0.52, 0.66)),
    "yellow-block": Item("box", 0.026, 0.026, (0.92, 0.80, 0.18)),
    "black-block": Item("box", 0.032, 0.032, (0.16, 0.16, 0.18)),
    "orange-block": Item("box", 0.030, 0.030, (0.94, 0.52, 0.14)),
    "purple-block": Item("box", 0.028, 0.028, (0.52, 0.26, 0.66)),
    # These are too wide to grasp, so they must be pushed.
    "tin": Item("cylinder", 0.058, 0.058, (0.20, 0.52, 0.70), 0.028),
    "puck": Item("cylinder", 0.060, 0.060, (0.75, 0.22, 0.18), 0.022),
    "jar": Item("cylinder", 0.056, 0.056, (0.85, 0.62, 0.18), 0.034),
    "lid": Item("cylinder", 0.064, 0.064, (0.30, 0.60, 0.32), 0.020),
    "candle": Item("cylinder", 0.056, 0.056, (0.72, 0.50, 0.78), 0.030),
    # To wipe with.
    "eraser": Item("box", 0.040, 0.030, (0.25, 0.45, 0.85), 0.026),
    "scourer": Item("box", 0.042, 0.030, (0.25, 0.62, 0.35), 0.026),
    "duster": Item("box", 0.044, 0.032, (0.92, 0.70, 0.22), 0.026),
    "swab": Item("box", 0.038, 0.030, (0.85, 0.38, 0.32), 0.028),
    # These have a front and a back.
    "truck": Item("headed", 0.074, 0.024, (0.82, 0.15, 0.12), 0.022),
    "torch": Item("headed", 0.078, 0.022, (0.15, 0.35, 0.80), 0.022, (0.98, 0.62, 0.12)),
    # To put on a shelf.
    "tea": Item("box", 0.052, 0.028, (0.15, 0.58, 0.25), 0.030),
    "matchbox": Item("box", 0.054, 0.030, (0.92, 0.42, 0.12), 0.024),
    # To pour from. The length includes the handle.
    "cup": Item("cup", 0.102, 0.062, (0.18, 0.36, 0.82), 0.028, (0.98, 0.85, 0.15)),
    "scoop": Item("cup", 0.108, 0.064, (0.85, 0.20, 0.18), 0.027),
    # To hang up.
    "ring": Item("ring", 0.076, 0.020, (0.95, 0.50, 0.10), 0.076),
    "bangle": Item("ring", 0.080, 0.022, (0.62, 0.20, 0.72), 0.080),
}


def _on_the_counter(
    phrase: str, radius_m: float, floor_m: float, rim_m: float, colour: Colour, shape: Any = "dish"
) -> Place:
    return Place(phrase, radius_m, COUNTER_M + floor_m, COUNTER_M + rim_m, colour, shape)


PLACES = {
    "plate": _on_the_counter("on the plate", 0.05, 0.005, 0.011, (0.25, 0.55, 0.85)),
    "bowl": _on_the_counter("in the bowl", 0.048, 0.004, 0.032, (0.80, 0.30, 0.45)),
    "sink": Place("in the sink", 0.06, 0.004, COUNTER_M, (0.55, 0.60, 0.64), "sink"),
    "rack": _on_the_counter("in the rack", 0.078, 0.003, 0.014, (0.35, 0.68, 0.42), "tray"),
    "pot": _on_the_counter("in the pot", 0.054, 0.004, 0.042, (0.62, 0.64, 0.68)),
    "pan": _on_the_counter("in the pan", 0.052, 0.004, 0.022, (0.22, 0.22, 0.25)),
    "tray": _on_the_counter("on the tray", 0.044, 0.003, 0.010, (0.70, 0.50, 0.30), "tray"),
    "basket": _on_the_counter("in the basket", 0.046, 0.003, 0.030, (0.75, 0.62, 0.38), "tray"),
    "drawer": _on_the_counter("in the drawer", 0.044, 0.008, 0.040, (0.66, 0.48, 0.30), "drawer"),
    "mark": _on_the_counter("to the mark", 0.02, 0.0, 0.0, (0.12, 0.12, 0.14), "mark"),
    "stain": _on_the_counter("over the stain", 0.065, 0.0, 0.0, (0.35, 0.18, 0.08), "stain"),
    "bay": _on_the_counter("in the bay", 0.056, 0.0, 0.0, (0.16, 0.16, 0.18), "bay"),
    "shelf": _on_the_counter("on the shelf", 0.042, 0.0, 0.0, (0.70, 0.55, 0.35), "stand"),
    "basin": _on_the_counter("in the basin", 0.048, 0.004, 0.034, (0.60, 0.70, 0.75)),
    "peg": _on_the_counter("on the peg", 0.03, 0.11, 0.11, (0.55, 0.40, 0.25), "stand"),
}
_SKILLS: dict[str, Skill] = {
    "drawer": "drawer",
    "mark": "push",
    "stain": "wipe",
    "bay": "park",
    "shelf": "shelve",
    "basin": "pour",
    "peg": "hang",
}


def skill_for(place: str) -> Skill:
    """The place says what is to be done with the item. On another item, it is to be stacked."""
    return "stack" if place in ITEMS else _SKILLS.get(place, "place")


@dataclass(frozen=True)
class Prop:
    kind: str
    x_m: float
    y_m: float
    yaw_rad: float = 0.0
    lookalike: Item | None = None  # A distractor is made up for its scene, and is not in ITEMS.

    @property
    def item(self) -> Item | None:
        return self.lookalike or ITEMS.get(self.kind)


SINK = Prop("sink", 0.30, 0.19)  # It is built into the counter.


@dataclass(frozen=True)
class Scene:
    props: tuple[Prop, ...]
    item: str
    place: str
    then_to: str | None = None  # If set, the place is a loose bowl that is to be carried there.
    room: str | None = None  # The key of its room. Without one, it is at the toy sink.
    key: str = ""  # In a room, this seeds the episode's light and the camera's noise.
    shifts_m: tuple[tuple[float, float], ...] = ()  # The item is moved by one while it is reached.
    bump_rad: tuple[float, ...] = ()  # The rotation vector by which the main camera then turns.
    absent: bool = (
        False  # The task's item is not there, and `item` names the look-alike in its place.
    )

    @property
    def thing(self) -> Item:
        return next(prop.item for prop in self.props if prop.kind == self.item and prop.item)

    @property
    def skill(self) -> Skill:
        return skill_for(self.place)

    @property
    def has_sink(self) -> bool:
        return self.room is None or self.place == SINK.kind


def random_for(key: str) -> np.random.Generator:
    """Seeds a generator from a name such as "demo/0/3", so that demos and trials never coincide."""
    return np.random.default_rng(list(hashlib.sha256(key.encode()).digest()))
