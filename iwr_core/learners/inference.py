"""Loads and runs a trained policy of any type. The simulator and the real arm both use this."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError, as_typed, require
from iwr_core.common.workspace import CHECKPOINT_FILE
from iwr_core.data import pixels
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, damage_of
from iwr_core.learners.keypoints.perception import Perception, network_of
from iwr_core.learners.keypoints.tracker import Tracker
from iwr_core.learning.backbones.blocks import seeded
from iwr_core.learning.device import gpu_memory_explained, inference_device, keep_freed_memory
from iwr_core.learning.tensors import load_tensors
from iwr_core.policy.model import model_class
from iwr_core.policy.protocol import Image, Images
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import MAIN


class TrainedPolicy:
    """The `Policy` in a run's folder. It prepares the model's inputs, and unscales its actions."""

    history: int

    def __init__(self, run: Path, device: torch.device, grip: Grip | None = None) -> None:
        """With the rig's `grip`, it also notices an object that it drops in mid-air."""
        self.checkpoint = checkpoint = Checkpoint.read(run)
        self.history = checkpoint.config.history
        if damage := damage_of(run):
            raise IwrError(f"{damage}. Copy the run again, or train it again with: iwr train {run}")
        self._state_size, tensors = checkpoint.sizes[0], load_tensors(run / PARAMETERS_FILE)[0]
        with seeded(0):
            self._model = model_class(checkpoint.config)(
                checkpoint.config, *checkpoint.scaling.sizes, len(checkpoint.tasks)
            )
        self.tracker: Tracker | None = None
        perception = None
        try:
            self._model.load_state_dict(network_of(tensors))
            if checkpoint.keypoints and (config := checkpoint.config.keypoints):
                perception = Perception.load(checkpoint.keypoints, config, tensors)
        except (RuntimeError, KeyError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise IwrError(
                f"{run / CHECKPOINT_FILE} does not fit the model ({cause}). Restore it."
            ) from None
        with gpu_memory_explained(f"or run the policy with {as_typed('device', 'cpu')}."):
            if perception:
                perception.describer.network.to(device)
                self.tracker = Tracker(perception, grip or Grip())
                self.history = max(2, self.history)  # Two states tell if the fingers have stopped.
            self._warm_up(device)

    def _warm_up(self, device: torch.device) -> None:
        checkpoint = self.checkpoint
        self._model.to(device, memory_format=torch.channels_last).eval()  # type: ignore[call-overload]
        self._model.optimise_for_inference()
        keep_freed_memory()
        self._device, self._generator = device, torch.Generator(device)
        # The first prediction is many times slower than the rest, so it is made before any rollout.
        blank = dict.fromkeys(checkpoint.config.cameras, np.zeros((480, 640, 3), np.uint8))
        self._sample([blank], np.zeros((1, checkpoint.scaling.sizes[0])))
        if self.tracker:
            self.tracker.warm_up()
        self.reset()

    def reset(self) -> None:
        """Reseeds the sampler's noise, so that a trial does not depend on those before it."""
        self._generator.manual_seed(self.checkpoint.seed)
        if self.tracker:
            self.tracker.reset()

    @property
    def gave_up(self) -> str | None:
        """Why it will hold still for the rest of this rollout, if it will."""
        return str(self.tracker.doubt) if self.tracker and self.tracker.has_given_up else None

    def apart(self) -> "TrainedPolicy":
        """Returns a policy with the same networks, whose rollouts leave this one's alone."""
        other = copy.copy(self)
        other._generator, other.tracker = torch.Generator(self._device), copy.copy(self.tracker)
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
        states = np.asarray(states, dtype=float)
        if not self.checkpoint.cameras:
            images = [{}] * len(np.atleast_2d(states))
        require(
            len(images) >= 1 and states.shape == (len(images), self._state_size),
            f"There are {len(images)} images and states of shape {states.shape}. "
            f"Give one state of {self._state_size} numbers for each image.",
        )
        require(np.isfinite(states).all(), "A state holds NaN or infinity. Check the arm's driver.")
        if self.tracker is None:
            return self._sample(images, states)
        (frame,) = self._stored(images[-1], (MAIN,))
        return self.tracker.act(
            pixels.decode(frame),
            states,
            lambda staged: self._sample(images, staged),
            self.checkpoint.config.horizon,
        )

    @torch.inference_mode()
    def _sample(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        seen = np.arange(len(images) - self.checkpoint.config.history, len(images)).clip(min=0)
        arrays = {
            "images": np.stack([self._views(images[index]) for index in seen]),
            "states": self.checkpoint.scaling.state.apply(states[seen]),
            "tasks": np.array(0),  # The demos' task has the id 0.
        }
        batch = {name: torch.from_numpy(a)[None].to(self._device) for name, a in arrays.items()}
        scaled = self._model.sample(batch, self._generator)[0].cpu().numpy()
        require(np.isfinite(scaled).all(), "The policy predicts NaN. Train it again.")
        actions = self.checkpoint.scaling.action.undo(scaled)
        if self.checkpoint.label_kind == LABEL_KIND:
            actions[:, GRIPPER] = actions[:, GRIPPER] > 0.5
        return actions

    def _views(self, images: Images) -> np.ndarray:
        config = self.checkpoint.config
        frames = self._stored(images, config.cameras)
        return np.array([pixels.to_model(f, config.vision.image_px) for f in frames], np.uint8)

    def _stored(self, images: Images, cameras: Sequence[str]) -> list[bytes]:
        by_name = images if isinstance(images, Mapping) else {MAIN: images}
        require(
            set(cameras) <= set(by_name), f"This policy needs the cameras {', '.join(cameras)}."
        )
        return [self._pixels(by_name[camera]) for camera in cameras]

    def _pixels(self, image: Image) -> bytes:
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
