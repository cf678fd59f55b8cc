"""Runs the network through the tracker, which tells it where to go next."""

import functools
from collections.abc import Sequence

import numpy as np

from iwr_core.data import pixels
from iwr_core.learners.inference import fitting_the_model, stored_frames
from iwr_core.learners.keypoints.perception import Perception
from iwr_core.learners.keypoints.tracker import Tracker
from iwr_core.learners.learner import Saved
from iwr_core.learners.network.actor import NetworkActor
from iwr_core.learners.network.learner import NetworkLearner
from iwr_core.policy.protocol import Images, Status
from iwr_core.robot.observation import MAIN


class KeypointActor(NetworkActor):
    def __init__(self, learner: NetworkLearner, saved: Saved) -> None:
        super().__init__(learner, saved)
        with fitting_the_model():
            self._perception = Perception.load(saved.checkpoint, saved.tensors)
        self._perception.describer.network.to(saved.device)
        self.tracker = Tracker(self._perception, saved.grip)
        self.tracker.warm_up()
        self.history = max(2, self.history)  # Two states tell if the fingers have stopped.

    def reset(self) -> None:
        super().reset()
        self.tracker = Tracker(self._perception, self.tracker.grip)

    def act(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        (frame,) = stored_frames(images[-1], (MAIN,))
        network = functools.partial(self._sample, images)
        return self.tracker.act(pixels.decode(frame), states, network, self._config.horizon)

    @property
    def status(self) -> Status:
        tracker, doubt = self.tracker, self.tracker.doubt
        holds = {"reason": str(doubt), "code": doubt.cause} if doubt else {}
        return Status(
            **holds, marks=tracker.marks(), gave_up=tracker.has_given_up, done=tracker.is_done
        )
