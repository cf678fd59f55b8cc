"""A scripted operator for Square."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from iwr_core.data.action_space import ROBOSUITE_GRIPPER
from iwr_core.sim.robosuite_base import RobosuiteEnvironment

_OPEN, _CLOSED = ROBOSUITE_GRIPPER
_FULL_MOVE_M, _FULL_TURN_RAD = 0.05, 0.5  # The motion that an action of 1 commands.
_HANDLE_M = 0.054  # The handle's distance from the nut's centre, along the nut's x axis.
_HOVER_M = 0.05
_CARRY_M, _RELEASE_M = 1.0, 0.88  # Heights of the nut. The pegs' tops are at 0.95.
_TREMOR = 0.05  # The standard deviation of the noise on each action.


class Operator:
    """It reads the simulator's state. Each phase yields actions until it is done."""

    def __init__(
        self, square: RobosuiteEnvironment, peg: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._square, self._peg, self._rng = square, peg, rng
        self._speed = rng.uniform(0.6, 0.9)

    def _pose(self, name: str) -> tuple[np.ndarray, Rotation]:
        seen = self._square.readings
        return seen[f"{name}_pos"], Rotation.from_quat(seen[f"{name}_quat"])

    def _action(self, move: np.ndarray, turn: Rotation, gripper: float) -> np.ndarray:
        parts = move / _FULL_MOVE_M, turn.as_rotvec() / _FULL_TURN_RAD
        limited = np.concatenate([p / max(1, np.linalg.norm(p) / self._speed) for p in parts])
        tremor = self._rng.normal(0, _TREMOR, 6) * [1, 1, 1, 0.2, 0.2, 0.2]
        return np.append(limited + tremor, gripper).clip(-1, 1)

    def actions(self) -> Iterator[np.ndarray]:
        yaw = _yaw(self._pose("SquareNut")[1])
        grip = math.remainder(yaw, math.pi)  # The gripper is symmetric.
        # The nearest yaw that fits the peg. Zero is left out, as the arm cannot reach that far.
        goal = min(
            (-math.pi / 2, math.pi / 2, math.pi),
            key=lambda way: abs(math.remainder(way - yaw, math.tau)),
        )
        yield from self._grasp(_about_z(grip) * Rotation.from_euler("x", math.pi))
        yield from self._place(_about_z(goal))
        while True:
            yield self._action(np.array([0, 0, _HOVER_M]), Rotation.identity(), _OPEN)

    def _grasp(self, wanted: Rotation) -> Iterator[np.ndarray]:
        closed_for = 0
        while closed_for < 8:
            (hand, facing), (nut, lying) = self._pose("robot0_eef"), self._pose("SquareNut")
            move, turn = nut + lying.apply([_HANDLE_M, 0, 0]) - hand, wanted * facing.inv()
            aside = np.linalg.norm(move[:2]) + 0.05 * turn.magnitude()
            closed_for += bool(closed_for or np.linalg.norm(move) < 0.008)
            move[2] += np.clip(2 * (aside - 0.01), 0, _HOVER_M)  # Descend only when lined up.
            yield self._action(move, turn, _CLOSED if closed_for else _OPEN)

    def _place(self, wanted: Rotation) -> Iterator[np.ndarray]:
        while True:
            hand, (nut, lying) = self._pose("robot0_eef")[0], self._pose("SquareNut")
            turn = wanted * lying.inv()
            aside = np.linalg.norm((self._peg - nut)[:2]) + 0.05 * turn.magnitude()
            if aside < 0.02 and nut[2] < _RELEASE_M + 0.01:
                break
            threaded = aside < 0.02 and nut[2] < 0.95
            height = np.interp(
                0 if threaded else aside, [0.004, 0.016], [_RELEASE_M - 0.02, _CARRY_M]
            )
            # Where the hand will be when the nut is there.
            move = np.append(self._peg[:2], height) + turn.apply(hand - nut) - hand
            if aside > 0.05:  # Up first, to clear the pegs.
                move[:2] *= np.interp(nut[2], [0.86, 0.97], [0, 1])
            yield self._action(move, turn, _CLOSED)
        for _ in range(4):
            yield self._action(np.zeros(3), Rotation.identity(), _OPEN)


def _about_z(angle: float) -> Rotation:
    return Rotation.from_rotvec([0, 0, angle])


def _yaw(rotation: Rotation) -> float:
    x, y, _ = rotation.apply([1, 0, 0])
    return math.atan2(y, x)
