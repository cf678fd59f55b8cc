"""Running a trained policy. Tests, the simulator and the robot all go through this one object."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import file_digest
from iwr_core.data import pixels
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.learning.blocks import seeded
from iwr_core.learning.device import inference_device, keep_freed_memory
from iwr_core.learning.onednn import pack_convolutions
from iwr_core.learning.tensors import load_tensors
from iwr_core.policy.checkpoint import ABOUT_FILE, WEIGHTS_FILE, Checkpoint
from iwr_core.policy.model import DiffusionPolicy
from iwr_core.robot.observation import MAIN, Observation

Image = np.ndarray | bytes


class Policy:
    history: int  # how many observations it looks at

    def __init__(self, run: Path, device: torch.device) -> None:
        self.checkpoint = checkpoint = Checkpoint.read(run)
        self.history = checkpoint.config.history
        weights = run / WEIGHTS_FILE
        require(
            weights.is_file() and file_digest(weights) == checkpoint.weights,
            f"{weights} is missing, or is not the file that was trained. Copy the run again.",
        )
        self._state_size, action_size = checkpoint.scaling.sizes
        with seeded(0):
            self._model = DiffusionPolicy(
                checkpoint.config, self._state_size, action_size, len(checkpoint.tasks)
            )
        try:
            self._model.load_state_dict(load_tensors(weights)[0])
        except RuntimeError:
            raise IwrError(f"{run / ABOUT_FILE} does not fit its weights. Restore it.") from None
        self._model.to(device, memory_format=torch.channels_last).eval()  # type: ignore[call-overload]
        pack_convolutions(self._model)
        keep_freed_memory()
        self._device, self._generator = device, torch.Generator(device)
        # The first prediction is many times slower than the rest, so it must not be the robot's.
        blank = dict.fromkeys(checkpoint.config.cameras, np.zeros((480, 640, 3), np.uint8))
        self.predict([blank], np.zeros((1, self._state_size)))
        self.reset()

    def reset(self) -> None:
        """Starts the sampler's noise anew, so that a trial does not depend on those before it."""
        self._generator.manual_seed(self.checkpoint.seed)

    def predict(
        self, images: Sequence[Image | Mapping[str, Image]], states: ArrayLike
    ) -> np.ndarray:
        """(horizon, size) actions, from the last few observations, oldest first, a step apart.

        An image is the camera's whole frame, as uint8 RGB or as JPEG; for several cameras, a dict
        of those by name. Of more than `history` observations the newest are used; of fewer, the
        oldest is repeated. A policy with no camera takes [] for the images.
        """
        states = np.asarray(states, dtype=float)
        if not self.checkpoint.config.cameras:
            images = [{}] * len(np.atleast_2d(states))
        require(
            len(images) >= 1 and states.shape == (len(images), self._state_size),
            f"There are {len(images)} images and states of shape {states.shape}. "
            f"Give one state of {self._state_size} numbers for each image.",
        )
        require(np.isfinite(states).all(), "A state holds NaN or infinity. Check the arm's driver.")
        seen = np.arange(len(images) - self.history, len(images)).clip(min=0)
        arrays = {
            "images": np.stack([self._views(images[index]) for index in seen]),
            "states": self.checkpoint.scaling.state.apply(states[seen]),
            "tasks": np.array(0),  # the demos'
        }
        batch = {name: torch.from_numpy(a)[None].to(self._device) for name, a in arrays.items()}
        scaled = self._model.sample(batch, self._generator)[0].cpu().numpy()
        require(np.isfinite(scaled).all(), "The policy predicts NaN. Train it again.")
        actions = self.checkpoint.scaling.action.undo(scaled)
        if self.checkpoint.label_kind == LABEL_KIND:
            actions[:, GRIPPER] = actions[:, GRIPPER] > 0.5
        return actions

    def act(self, observations: Sequence[Observation]) -> np.ndarray:
        return self.predict(
            [o.frames for o in observations], [o.measured.state for o in observations]
        )

    def _views(self, images: Image | Mapping[str, Image]) -> np.ndarray:
        by_name = images if isinstance(images, Mapping) else {MAIN: images}
        cameras = self.checkpoint.config.cameras
        require(
            set(cameras) <= set(by_name), f"This policy needs the cameras {', '.join(cameras)}."
        )
        return np.array([self._pixels(by_name[camera]) for camera in cameras], np.uint8)

    def _pixels(self, image: Image) -> np.ndarray:
        if not isinstance(image, bytes):
            require(
                image.dtype == np.uint8 and image.ndim == 3 and image.shape[2] == 3,
                f"An image is {image.dtype} {image.shape}. Give (height, width, 3) uint8 RGB.",
            )
            image = pixels.encode(image)
        return pixels.to_model(pixels.to_stored(image), self.checkpoint.config.vision.image_px)


def load_policy(run: str | os.PathLike[str], device: str | None = None) -> Policy:
    """The policy in a run's folder, warmed up, on CUDA where there is one."""
    return Policy(Path(run), inference_device(device))
