"""One attempt at a task, whatever format it came from."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.action_space import WIDOWX, ActionSpace
from iwr_core.data.labels import label
from iwr_core.robot.actions import command_between
from iwr_core.robot.observation import MAIN, Observation

MAX_STEPS = 100_000
MAX_WIDTH = 1024  # The most dimensions in a state or an action.

FrameReader = Callable[[int], pixels.Frame]  # Reads one step's frame on demand.


@dataclass(frozen=True, eq=False)
class Episode:
    name: str  # It is unique in its source, and does not change if the source is moved.
    instruction: str
    states: np.ndarray  # (steps, s) On a WidowX, measured: x, y, z, roll, pitch, yaw, opening.
    actions: np.ndarray  # (steps, a) the training labels
    commands: np.ndarray  # (steps, a) the operator's commands, or else the labels again
    cameras: Mapping[str, FrameReader]  # If there are any, one is MAIN.
    rig: str
    rate_hz: float
    action_space: ActionSpace = WIDOWX

    def __len__(self) -> int:
        return len(self.actions)

    def original(self, step: int, camera: str = MAIN) -> pixels.Frame:
        """A step's frame as its source holds it: encoded, or as an array."""
        require(camera in self.cameras, f"{self.name} has no camera {camera!r}.")
        return self.cameras[camera](range(len(self))[step])

    def frame(self, step: int, camera: str = MAIN) -> bytes:
        """A step's frame as JPEG or PNG."""
        frame = self.original(step, camera)
        return pixels.encode(frame) if isinstance(frame, np.ndarray) else frame

    def image(self, step: int, camera: str = MAIN) -> np.ndarray:
        """A step's frame as (height, width, 3) uint8 RGB."""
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
    """Builds a WidowX episode, with its labels, from n commands and n + 1 measured states."""
    states, commands = np.asarray(states, dtype=float), np.asarray(commands, dtype=float)
    check_numbers(states, commands)
    require(
        commands.shape == (len(commands), 7) and states.shape == (len(commands) + 1, 7),
        f"its states are {states.shape} and actions {commands.shape}, not (n + 1, 7) and (n, 7)",
    )
    require(MAIN in cameras, "it has no images from a fixed camera")
    actions = label(states, commands[:, 6])
    return Episode(name, instruction, states[:-1], actions, commands, cameras, rig, rate_hz)


def episode_from_observations(
    name: str,
    instruction: str,
    observations: Sequence[Observation],
    rig: str,
    rate_hz: float,
    breaks: Sequence[int] = (),
) -> Episode:
    """Builds an episode from our own arm's observations, which are one step apart.

    A step's command leads to the next step's target. Steps in `breaks` precede a gap, and are cut.
    """
    commands = [
        command_between(now.target, now.measured.position, then.target)
        for now, then in itertools.pairwise(observations)
    ]
    states = [observation.measured.state for observation in observations]
    steps = sorted(set(range(len(commands))) - set(breaks))
    require(steps, "it has no steps")
    cameras = {
        camera: [observations[step].frames[camera] for step in steps].__getitem__
        for camera in observations[0].frames
    }
    whole = labelled(name, instruction, states, commands, cameras, rig, rate_hz)
    kept = {name: getattr(whole, name)[steps] for name in ("states", "actions", "commands")}
    return dataclasses.replace(whole, **kept)
