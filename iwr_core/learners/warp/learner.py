"""The learner `warp`: it finds the objects that matter, and fits the demos' path to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from iwr_core.common.errors import logger, require
from iwr_core.common.progress import counted
from iwr_core.data.pixels import STORED_PX
from iwr_core.data.store.steps import Steps
from iwr_core.learners.learner import Actor, Fitted, Learner, LearnerConfig, Lesson, Locator, Saved
from iwr_core.learners.warp.demos import chosen, why_unsuited
from iwr_core.learners.warp.perception.config import FeatureConfig
from iwr_core.learners.warp.perception.objects import Scene

SHAPES = 40  # The channels of DINOv2 that are kept. Fewer take more look-alikes for the object.


class WarpLearner(Learner):
    @dataclass(frozen=True, kw_only=True)
    class Config(LearnerConfig):
        warp: FeatureConfig = field(default_factory=FeatureConfig)

        def __post_init__(self) -> None:
            super().__post_init__()
            require(
                self.execution.executed_steps == self.horizon
                and self.execution.mode == "stop-and-think",
                "The type warp counts its steps. Give it the mode stop-and-think, and as many "
                "executed_steps as its horizon.",
            )

        @property
        def view(self) -> dict[str, float]:
            return {"image_px": STORED_PX, "crop": 1.0}

    Learned = Scene
    needs_poses, needs_a_camera, needs_the_view = True, True, False
    takes_a_prior, takes_any_camera, counts_its_steps = False, True, True
    why_unsuited = staticmethod(why_unsuited)

    def preset(self, has_gpu: bool, has_camera: bool) -> str:
        return "warp"

    def learns_from(self, config: LearnerConfig) -> str:
        return "the demos' path, fitted to the scene"

    def warnings(self, demos: Steps) -> Iterable[str]:
        return chosen(demos).warnings

    def cameras(self, config: LearnerConfig, learned: Any) -> tuple[str, ...]:
        return learned.cameras

    def fit(self, lesson: Lesson) -> Fitted:
        import torch

        from iwr_core.learners.warp import report
        from iwr_core.learners.warp.fitting import Fitting
        from iwr_core.learners.warp.perception.features import Describer
        from iwr_core.learning import distributed

        (demos, left_out), config = chosen(lesson.demos), lesson.config.warp
        describer = Describer.download(config, self.name, SHAPES)
        describer.network.to(lesson.compute.device)
        fitting = Fitting(demos, describer, config.frames, lesson.seed)
        logger.info(f"The task depends on {counted(len(fitting.chosen), 'object')}.")
        for warning in (warnings := list(report.weak_spots(fitting))):
            logger.warning(warning)
        page = lesson.folder / f"{self.name}.html", lesson.task, fitting, [*left_out, *warnings]
        distributed.on_rank_zero(lambda: report.write_report(*page))
        scene, tensors = fitting.perception.stored()
        return Fitted(scene, tensors | {"paths": torch.tensor(fitting.paths)}, fitting.fit_error)

    def load(self, saved: Saved) -> Actor:
        from iwr_core.learners.inference import fitting_the_model
        from iwr_core.learners.warp.controller import Controller
        from iwr_core.learners.warp.perception.perception import Perception

        checkpoint, config = saved.checkpoint, saved.checkpoint.config
        assert isinstance(config, self.Config)
        with fitting_the_model():
            perception = Perception.load(checkpoint.learned, config.warp, saved.tensors)
            paths = saved.tensors["paths"].numpy()
        perception.describer.network.to(saved.device)
        perception.locate(next(iter(perception.backgrounds.values())))  # The first look is slow.
        return Controller(checkpoint.task, perception, paths, saved.grip, config.horizon)

    def locator(self, run: Path) -> Locator:
        from iwr_core.learners.inference import read_saved
        from iwr_core.learners.warp.perception.perception import Perception

        checkpoint, tensors = read_saved(run)
        assert isinstance(checkpoint.config, self.Config)
        return Perception.load(checkpoint.learned, checkpoint.config.warp, tensors).locate
