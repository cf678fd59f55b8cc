"""A task's keypoints together with the tensors that find them, as a checkpoint stores both."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.learners.keypoints.camera import Camera
from iwr_core.learners.keypoints.detector import Detector, Peak
from iwr_core.learners.keypoints.task import Detection, Keypoints
from iwr_core.learners.warp.perception.features import Describer

PREFIX = "keypoints."  # Of these tensors' names, among the policy's parameters.


def corrected(place: complex, detection: Detection) -> complex:
    centre = complex(*detection.search.centre_m[:2])
    return centre + (place - centre) * complex(*detection.correction)


@dataclass
class Perception:
    keypoints: Keypoints
    describer: Describer
    templates: Tensor  # A row for each stage. It is zero if the stage has no detection.
    view: np.ndarray  # The median of the demos' first frames.

    def __post_init__(self) -> None:
        self.camera = Camera(torch.tensor(self.keypoints.camera).view(3, 4))
        self.detectors = {
            number: Detector(self.camera, stage.detection.search)
            for number, stage in enumerate(self.keypoints.stages)
            if stage.detection
        }

    def describe(self, image: np.ndarray) -> Tensor:
        return self.describer(image)

    def find(self, number: int, frame: Tensor, near: complex | None = None) -> Peak:
        return self.detectors[number].find(frame, self.templates[number], near)

    def locate(self, image: np.ndarray) -> list[tuple[str, complex]]:
        frame, places = self.describe(image), []
        for number, stage in enumerate(self.keypoints.stages):
            if stage.detection:
                peak = self.find(number, frame)
                is_found = peak.score >= stage.detection.least_score
                places.append((f"place of the {stage.kind}", peak.place if is_found else np.nan))
        return places

    def tensors(self) -> dict[str, Tensor]:
        own = {"templates": self.templates, "view": torch.from_numpy(self.view)}
        return {PREFIX + name: t for name, t in (self.describer.tensors() | own).items()}

    @classmethod
    def load(cls, checkpoint: Checkpoint, tensors: dict[str, Tensor]) -> "Perception":
        keypoints, config = checkpoint.learned.keypoints, checkpoint.config.keypoints  # type: ignore[attr-defined]
        own = {n.removeprefix(PREFIX): t for n, t in tensors.items() if n.startswith(PREFIX)}
        templates, view = own.pop("templates"), own.pop("view").numpy()
        return cls(keypoints, Describer.load(keypoints.network, config, own), templates, view)
