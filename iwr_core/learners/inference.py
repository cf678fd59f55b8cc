"""Loads and runs the policy of any learner. The simulator and the real arm both use this."""

import contextlib
import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError, as_typed, require
from iwr_core.common.workspace import CHECKPOINT_FILE
from iwr_core.data import pixels
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, damage_of
from iwr_core.learners.learner import Saved, Tensors
from iwr_core.learning.device import gpu_memory_explained, inference_device
from iwr_core.learning.tensors import load_tensors
from iwr_core.policy.protocol import Image, Images, Status
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import MAIN


class TrainedPolicy:
    """The `Policy` in a run's folder. It checks the inputs for its learner's actor."""

    history: int

    def __init__(self, run: Path, device: torch.device, grip: Grip | None = None) -> None:
        """With the rig's `grip`, it may also notice an object that it drops in mid-air."""
        self.checkpoint, tensors = read_saved(run)
        saved = Saved(self.checkpoint, tensors, device, grip or Grip())
        with gpu_memory_explained(f"or run the policy with {as_typed('device', 'cpu')}."):
            self.actor = self.checkpoint.config.learner.load(saved)
        self.history, self.cameras = self.actor.history, self.checkpoint.cameras
        self.reset()

    def reset(self) -> None:
        """Begins a rollout, which does not depend on those before it."""
        self.actor.reset()

    @property
    def status(self) -> Status | None:
        return self.actor.status

    def apart(self) -> "TrainedPolicy":
        """Returns a policy with the same networks, whose rollouts leave this one's alone."""
        other = copy.copy(self)
        other.actor = copy.copy(self.actor)
        other.reset()
        return other

    def predict(
        self, images: Sequence[Images], states: ArrayLike, instruction: str | None = None
    ) -> np.ndarray:
        """Returns (horizon, size) actions for observations that are a step apart, oldest first.

        An image is the camera's whole frame, as uint8 RGB or as JPEG. For several cameras, give a
        dict by camera name. Only the newest `history` observations are used, and if there are
        fewer, the oldest is repeated. A policy with no camera takes [] for the images. A run
        has one task, so it ignores the instruction.
        """
        states, size = np.asarray(states, dtype=float), self.checkpoint.sizes[0]
        if not self.checkpoint.cameras:
            images = [{}] * len(np.atleast_2d(states))
        require(
            len(images) >= 1 and states.shape == (len(images), size),
            f"There are {len(images)} images and states of shape {states.shape}. "
            f"Give one state of {size} numbers for each image.",
        )
        require(np.isfinite(states).all(), "A state holds NaN or infinity. Check the arm's driver.")
        return self.actor.act(images, states)


def read_saved(run: Path) -> tuple[Checkpoint, Tensors]:
    checkpoint = Checkpoint.read(run)
    if damage := damage_of(run):
        raise IwrError(f"{damage}. Copy the run again, or train it again with: iwr train {run}")
    return checkpoint, load_tensors(run / PARAMETERS_FILE)[0]


@contextlib.contextmanager
def fitting_the_model() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, KeyError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise IwrError(f"{CHECKPOINT_FILE} does not fit the model ({cause}). Restore it.") from None


def stored_frames(images: Images, cameras: Sequence[str]) -> list[bytes]:
    """Returns the cameras' live frames as a store would hold them, as in training."""
    by_name = images if isinstance(images, Mapping) else {MAIN: images}
    require(set(cameras) <= set(by_name), f"This policy needs the cameras {', '.join(cameras)}.")
    return [_stored(by_name[camera]) for camera in cameras]


def _stored(image: Image) -> bytes:
    if not isinstance(image, bytes):
        require(
            image.dtype == np.uint8 and image.ndim == 3 and image.shape[2] == 3,
            f"An image is {image.dtype} {image.shape}. Give (height, width, 3) uint8 RGB.",
        )
        image = pixels.encode(image)
    return pixels.to_stored(image)


def load_policy(run: str | os.PathLike[str], device: str | None = None) -> TrainedPolicy:
    """Loads and warms up the policy in a run's folder. By default it uses CUDA if there is any."""
    return TrainedPolicy(Path(run), inference_device(device))
