"""What was learned of a task's objects, as its checkpoint records it."""

from dataclasses import dataclass

from iwr_core.robot.observation import MAIN

Point = tuple[float, float, float]
Pair = tuple[float, float]  # A complex number.


@dataclass(frozen=True, kw_only=True)
class Search:
    """Where a detector looks: on a horizontal plane about a point, and at which headings."""

    centre_m: Point
    heading_rad: float = 0.0
    turn_rad: float = 0.0  # To either side of that heading.


@dataclass(frozen=True, kw_only=True)
class Size:
    """How an object's size in a frame tells its depth."""

    colour: Point
    depth_m_px: float  # The depth times the root of the area.
    spread_m: float


@dataclass(frozen=True, kw_only=True)
class Look:
    """How one camera recognises an object. Its template is among the checkpoint's tensors."""

    camera: str
    search: Search
    usual_score: float  # In a demo that was left out.
    least_score: float  # Below this, nothing is found.
    # These correct the calibration: a shift of each place, and a scale and turn about the centre.
    shift_m: Pair = (0.0, 0.0)
    gain: Pair = (1.0, 0.0)
    size: Size | None = None


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Where the demos leave an object that they move."""

    beside: int | None  # The object that it ends relative to, or None for the table.
    offset_m: Pair
    spread_m: float
    middle_m: Pair | None = None  # If it is not held: from its place to where the hand aims.


@dataclass(frozen=True, kw_only=True)
class Object:
    looks: tuple[Look, ...]
    points_m: tuple[Point, ...]  # Where it was in each demo.
    moment: int  # The step of the reference demo for which it was chosen.
    missed: tuple[int, ...] = ()  # The demos in which it is not found when they are left out.
    goal: Goal | None = None


@dataclass(frozen=True, kw_only=True)
class Scene:
    objects: tuple[Object, ...]
    network: str  # DINOv2's configuration as JSON, so that loading needs no download.

    @property
    def cameras(self) -> tuple[str, ...]:
        used = (look.camera for each in self.objects for look in each.looks)
        return tuple(dict.fromkeys([MAIN, *used]))
