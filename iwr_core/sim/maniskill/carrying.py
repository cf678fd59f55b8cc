"""A scripted operator that picks and places along straight lines, differently each time."""

import math
from collections.abc import Iterator

import numpy as np

from iwr_core.sim.pixels import PixelEnvironment

_TURN_RAD = 0.2  # The most in a step.
_TREMOR = 0.0007  # In a step, in metres and radians.
_AIM_M = 0.002, 0.002, 0.001


def nearest_heading(heading_rad: float, period_rad: float, to_rad: float) -> float:
    return to_rad + math.remainder(heading_rad - to_rad, period_rad)


def waiting(grip: int) -> list[np.ndarray]:
    return [np.append(np.zeros(6), grip)] * 3


class Carrier:
    def __init__(self, world: PixelEnvironment, rng: np.random.Generator, step_m: float) -> None:
        self._world, self._rng, self._step_m = world, rng, step_m * rng.uniform(0.8, 1.2)

    def carry(
        self, grasp: np.ndarray, grasp_rad: float, drop: np.ndarray, drop_rad: float
    ) -> Iterator[np.ndarray]:
        grasp, drop = self._rng.normal([grasp, drop], _AIM_M)
        high_m = max(grasp[2], drop[2] - 0.03) + self._rng.uniform(0.06, 0.08)
        yield from self._go(grasp + np.array([0, 0, 0.06]), grasp_rad, 1, within_m=0.015)
        yield from self._go(grasp, grasp_rad, 1, within_m=0.003)
        yield from waiting(0)
        yield from self._go(np.append(grasp[:2], high_m), grasp_rad, 0, within_m=0.03)
        yield from self._go(np.append(drop[:2], high_m), drop_rad, 0, within_m=0.015)
        yield from self._go(drop, drop_rad, 0, within_m=0.005)
        yield from waiting(1)
        yield from self._go(drop + np.array([0, 0, 0.05]), drop_rad, 1, within_m=0.03)

    def _go(
        self, to: np.ndarray, yaw_rad: float, grip: int, within_m: float
    ) -> Iterator[np.ndarray]:
        """If the hand is blocked, this goes on until the step limit ends the attempt."""
        while True:
            left = np.array([*to, 0, 0, yaw_rad]) - self._world.target
            steps = max(1, np.linalg.norm(left[:3]) / self._step_m, abs(left[3:]).max() / _TURN_RAD)
            yield np.append(left / steps + self._rng.normal(0, _TREMOR, 6) * (steps > 1), grip)
            if steps == 1 and math.dist(self._world.state()[:3], to) < within_m:
                return
