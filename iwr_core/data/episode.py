"""One attempt at a task, whatever format it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.labels import label
from iwr_core.data.meaning import WIDOWX, Meaning
from iwr_core.robot.observation import MAIN

MAX_STEPS = 100_000
MAX_WIDTH = 1024  # numbers in a state or an action

FrameReader = Callable[[int], pixels.Frame]  # a step's frame, read only when asked for


@dataclass(frozen=True, eq=False)
class Episode:
    name: str  # Unique in its source, and the same wherever that source lies.
    instruction: str
    states: np.ndarray  # (steps, s) On a WidowX, measured: x, y, z, roll, pitch, yaw, opening.
    actions: np.ndarray  # (steps, a) the training labels
    commands: np.ndarray  # (steps, a) what the operator asked for, or else the labels again
    cameras: Mapping[str, FrameReader]  # If there are any, one is MAIN.
    rig: str
    rate_hz: float
    meaning: Meaning = WIDOWX

    def __len__(self) -> int:
        return len(self.actions)

    def original(self, step: int, camera: str = MAIN) -> pixels.Frame:
        """The frame as its source holds it."""
        require(camera in self.cameras, f"{self.name} has no camera {camera!r}.")
        return self.cameras[camera](range(len(self))[step])

    def frame(self, step: int, camera: str = MAIN) -> bytes:
        """JPEG or PNG."""
        frame = self.original(step, camera)
        return pixels.encode(frame) if isinstance(frame, np.ndarray) else frame

    def image(self, step: int, camera: str = MAIN) -> np.ndarray:
        """(height, width, 3) uint8 RGB."""
        frame = self.original(step, camera)
        return frame if isinstance(frame, np.ndarray) else pixels.decode(frame)


def check_numbers(states: np.ndarray, actions: np.ndarray) -> None:
    require(len(actions) >= 1, "it has no steps")
    require(len(actions) <= MAX_STEPS, f"it has over {MAX_STEPS:,} steps")
    require(np.isfinite(states).all() and np.isfinite(actions).all(), "it holds NaN or infinity")


def labelled(
    name: str,
    instruction: str,
    states: np.ndarray | Sequence[np.ndarray],
    commands: np.ndarray | Sequence[np.ndarray],
    cameras: Mapping[str, FrameReader],
    rig: str = "bridge",
    rate_hz: float = 5.0,
) -> Episode:
    """An episode from n commands and the n + 1 states around them, on a WidowX."""
    states, commands = np.asarray(states, dtype=float), np.asarray(commands, dtype=float)
    check_numbers(states, commands)
    require(
        commands.shape == (len(commands), 7) and states.shape == (len(commands) + 1, 7),
        f"its states are {states.shape} and actions {commands.shape}, not (n + 1, 7) and (n, 7)",
    )
    require(MAIN in cameras, "it has no images from a fixed camera")
    actions = label(states, commands[:, 6])
    return Episode(name, instruction, states[:-1], actions, commands, cameras, rig, rate_hz)
