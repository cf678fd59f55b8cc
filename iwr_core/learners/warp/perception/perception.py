"""A task's objects together with the tensors that find them, as a checkpoint stores both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from iwr_core.learners.warp.perception.camera import Camera
from iwr_core.learners.warp.perception.config import FeatureConfig
from iwr_core.learners.warp.perception.detector import Detector
from iwr_core.learners.warp.perception.features import Describer
from iwr_core.learners.warp.perception.locating import Finder, pose_from
from iwr_core.learners.warp.perception.objects import Object, Scene


@dataclass(frozen=True)
class Perception:
    objects: Sequence[Object]
    finders: Sequence[Sequence[Finder]]  # For each of each object's looks.
    scenes: np.ndarray  # (demos, objects, 4): x, y, z and heading.
    describer: Describer
    backgrounds: Mapping[str, np.ndarray]  # By camera: the median of the demos' first frames.

    def locate(self, image: np.ndarray) -> list[tuple[str, complex]]:
        frame, places = self.describer(image), []
        for number, (each, (finder, *_)) in enumerate(
            zip(self.objects, self.finders, strict=True), 1
        ):
            found = finder.find(image, frame)
            place = complex(*pose_from([found], np.array(each.points_m))[:2])
            is_found = found.peak.score >= finder.look.least_score
            places.append((f"place of object {number}", place if is_found else complex("nan")))
        return places

    def stored(self) -> tuple[Scene, dict[str, Tensor]]:
        arrays = {f"background.{name}": image for name, image in self.backgrounds.items()}
        tensors = self.describer.tensors()
        for number, finders in enumerate(self.finders):
            for finder in finders:
                tensors[f"template.{number}.{finder.look.camera}"] = finder.template
                arrays[f"camera.{finder.look.camera}"] = finder.detector.camera.matrix
        tensors |= {name: torch.tensor(a) for name, a in (arrays | {"scenes": self.scenes}).items()}
        return Scene(objects=tuple(self.objects), network=self.describer.architecture), tensors

    @classmethod
    def load(cls, scene: Scene, config: FeatureConfig, tensors: dict[str, Tensor]) -> "Perception":
        finders = [
            [
                Finder(
                    Detector(Camera(tensors[f"camera.{look.camera}"].numpy()), look.search),
                    look,
                    tensors[f"template.{number}.{look.camera}"],
                )
                for look in each.looks
            ]
            for number, each in enumerate(scene.objects)
        ]
        describer = Describer.load(scene.network, config, tensors)
        backgrounds = {name: tensors[f"background.{name}"].numpy() for name in scene.cameras}
        return cls(scene.objects, finders, tensors["scenes"].numpy(), describer, backgrounds)
