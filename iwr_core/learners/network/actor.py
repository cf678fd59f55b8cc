"""Runs a trained network: it prepares the inputs, and unscales the actions."""

from collections.abc import Sequence

import numpy as np
import torch

from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.learners.inference import fitting_the_model, stored_frames
from iwr_core.learners.learner import Actor, Saved
from iwr_core.learners.network.learner import Network, NetworkLearner
from iwr_core.learning.backbones.blocks import seeded
from iwr_core.learning.device import keep_freed_memory
from iwr_core.policy.protocol import Images


class NetworkActor(Actor):
    def __init__(self, learner: NetworkLearner, saved: Saved) -> None:
        checkpoint, device = saved.checkpoint, saved.device
        network: Network = checkpoint.learned
        self._checkpoint, self._scaling, self._device = checkpoint, network.scaling, device
        self._config = config = checkpoint.config
        self.history, self._generator = config.history, torch.Generator(device)
        with seeded(0):
            self._model = learner.untrained(config, network.scaling.sizes, len(network.tasks))
        with fitting_the_model():
            self._model.load_state_dict(learner.parameters_in(saved.tensors))
        self._model.to(device, memory_format=torch.channels_last).eval()  # type: ignore[call-overload]
        self._model.optimise_for_inference()
        keep_freed_memory()
        # The first prediction is many times slower than the rest, so it is made before any rollout.
        blank = dict.fromkeys(config.cameras, np.zeros((480, 640, 3), np.uint8))
        self._sample([blank], np.zeros((1, network.scaling.sizes[0])))

    def reset(self) -> None:
        """Reseeds the sampler's noise, so that a trial does not depend on those before it."""
        self._generator = torch.Generator(self._device).manual_seed(self._checkpoint.seed)

    def act(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        return self._sample(images, states)

    @torch.inference_mode()
    def _sample(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        seen = np.arange(len(images) - self._config.history, len(images)).clip(min=0)
        arrays = {
            "images": np.stack([self._views(images[index]) for index in seen]),
            "states": self._scaling.state.apply(states[seen]),
            "tasks": np.array(0),  # The demos' task has the id 0.
        }
        batch = {name: torch.from_numpy(a)[None].to(self._device) for name, a in arrays.items()}
        scaled = self._model.sample(batch, self._generator)[0].cpu().numpy()
        require(np.isfinite(scaled).all(), "The policy predicts NaN. Train it again.")
        actions = self._scaling.action.undo(scaled)
        if self._checkpoint.label_kind == LABEL_KIND:
            actions[:, GRIPPER] = actions[:, GRIPPER] > 0.5
        return actions

    def _views(self, images: Images) -> np.ndarray:
        frames, side_px = stored_frames(images, self._config.cameras), self._config.vision.image_px
        return np.array([pixels.to_model(frame, side_px) for frame in frames], np.uint8)
