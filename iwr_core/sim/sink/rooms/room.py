"""A room's camera, light and colours. Its key alone decides them."""

import colorsys
import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from iwr_core.robot.rotations import from_euler, from_quaternion
from iwr_core.sim.sink.camera import BRIDGES_CAMERA, Viewpoint
from iwr_core.sim.sink.props import COUNTER_M, SINK, Colour, random_for

Stance = Literal["bridge", "side", "front"]

CAMERA_OFF_M, CAMERA_OFF_RAD = 0.05, math.radians(8)  # The most that it is off Bridge's.
CENTRE = np.array([0.31, 0.0, COUNTER_M])  # The middle of the area in which the arm works.
_IN_VIEW = np.array(  # A lab aims its camera so that it sees these.
    [(x, y, COUNTER_M) for x in (0.185, 0.46) for y in (-0.15, 0.15)] + [(SINK.x_m, SINK.y_m, 0)]
)


@dataclass(frozen=True)
class Light:
    direction: np.ndarray
    diffuse: np.ndarray
    ambient: float


@dataclass(frozen=True)
class Room:
    key: str

    def random(self, aspect: str) -> np.random.Generator:
        """Each aspect has its own generator, so that none depends on how another is drawn."""
        return random_for(f"room/{aspect}/{self.key}")

    @property
    def stance(self) -> Stance:
        draw = self.random("stance").random()
        return "bridge" if draw < 0.75 else "side" if draw < 0.875 else "front"

    @property
    def side(self) -> int:
        """1 if items start on the arm's right and go to its left, and -1 for the reverse."""
        return int(self.random("side").choice([-1, 1]))

    @property
    def camera(self) -> Viewpoint:
        return _camera_of(self)

    def light(self, episode: str) -> Light:
        rng, now = self.random("light"), self.random(f"light of {episode}")
        bearing, slant = rng.uniform(0, math.tau), rng.uniform(0.25, 0.8)
        direction = np.array([slant * math.cos(bearing), slant * math.sin(bearing), -1])
        warmth = 1 + rng.uniform(-0.12, 0.18) * np.array([1, 0.1, -1])
        diffuse = rng.uniform(0.35, 0.62) * warmth * now.uniform(0.85, 1.15)
        ambient = rng.uniform(0.32, 0.48) * now.uniform(0.92, 1.08)
        return Light(direction + now.uniform(-0.1, 0.1, 3), diffuse, ambient)

    def colour_of(self, thing: str) -> Colour:
        rng = self.random(f"colour of {thing}")
        return colorsys.hsv_to_rgb(rng.random(), rng.uniform(0.25, 0.75), rng.uniform(0.45, 0.9))


@functools.lru_cache(maxsize=64)
def _camera_of(room: Room) -> Viewpoint:
    rng, stance = room.random("camera"), room.stance
    while True:
        camera = _near_bridges(rng) if stance == "bridge" else _elsewhere(rng, stance)
        if camera.sees(_IN_VIEW):
            return camera


def _direction(rng: np.random.Generator) -> np.ndarray:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def _near_bridges(rng: np.random.Generator) -> Viewpoint:
    shift_m, half_rad = rng.random(2) ** (1 / 3) * (CAMERA_OFF_M, CAMERA_OFF_RAD / 2)
    x, y, z = _direction(rng) * math.sin(half_rad)
    rotation = from_quaternion(x, y, z, math.cos(half_rad)) @ BRIDGES_CAMERA.rotation
    position_m = BRIDGES_CAMERA.position_m + shift_m * _direction(rng)
    return Viewpoint(position_m, rotation, rng.uniform(40, 56))


def _elsewhere(rng: np.random.Generator, stance: Stance) -> Viewpoint:
    """A camera that looks at the counter from the arm's left or right, or from opposite it."""
    bearing = math.pi if stance == "front" else rng.choice([-1, 1]) * math.pi / 2
    pitch, yaw = rng.uniform(0.6, 0.9), bearing + rng.uniform(-0.35, 0.35)
    rotation = from_euler(rng.uniform(-0.05, 0.05), pitch, yaw)
    aim = CENTRE + rng.uniform(-0.03, 0.03, 3)
    return Viewpoint(aim - rng.uniform(0.45, 0.58) * rotation[:, 0], rotation, rng.uniform(40, 56))


def side_camera(main: Viewpoint, rng: np.random.Generator) -> Viewpoint:
    """A second fixed camera, about a quarter turn around the counter from the main one.

    It looks from lower down, so that heights show, and stands inside the walls.
    """
    x, y, _ = main.rotation[:, 0]
    quarters = math.atan2(y, x) + np.array([-1, 1]) * math.pi / 2
    yaw = min(quarters, key=math.cos) + rng.uniform(
        -0.15, 0.15
    )  # The arm's base is not in the way.
    rotation = from_euler(rng.uniform(-0.05, 0.05), rng.uniform(0.45, 0.55), yaw)
    aim = CENTRE + rng.uniform((-0.01, -0.01, 0.05), (0.01, 0.01, 0.07))
    return Viewpoint(aim - 0.45 * rotation[:, 0], rotation, rng.uniform(48, 52))
