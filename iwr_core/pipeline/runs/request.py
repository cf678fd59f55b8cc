"""What the user asked for, by flags or by launch arguments."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.config import is_path, named
from iwr_core.common.errors import as_typed, logger, require
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.steps import Steps
from iwr_core.learners.learner import Learner, papers_preset
from iwr_core.learners.table import first_suited, learner_named, learners
from iwr_core.learning.device import Compute, pick_device
from iwr_core.learning.logs import Wandb
from iwr_core.pipeline.options import TrainingOptions
from iwr_core.pipeline.runs.preset import Preset, changed, load_preset
from iwr_core.pipeline.runs.run import Run, named_run
from iwr_core.retrieval.config import ALL, NO_RETRIEVAL, RetrievalConfig
from iwr_core.retrieval.embeddings.config import GIVEN
from iwr_core.retrieval.relevance import Relevance, load_relevance
from iwr_core.retrieval.rules import BY_RANK, RULES, check_rule
from iwr_core.robot.task import load_task

NO_CAMERA = "none"
FINE_TUNING_SHARE = 0.25  # Fine-tuning takes this fraction of the original run's steps.


@dataclass(frozen=True, kw_only=True)
class Request(TrainingOptions):
    """An option that is None is left to the preset or the workspace."""

    workspace: Workspace
    task: str | None = None
    task_file: str | None = None  # It is set if `task` was given as the path of its file.
    demos: tuple[Path, ...] = ()
    prior: tuple[Path, ...] = ()
    out: Path | None = None
    stem: str | None = None  # How the run's name begins, if it is named by its settings.
    vectors: tuple[Path, ...] = ()  # The files of the demos' vectors and of the prior's.
    labels: Path | None = None
    cameras: tuple[str, ...] | None = None
    checkpoints: int | None = None
    has_camera: bool = True  # Whether the data have one.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.task and is_path(self.task):
            object.__setattr__(self, "task_file", self.task)
            object.__setattr__(self, "task", load_task(self.task).name)

    def compute(self) -> Compute:
        hardware = pick_device(self.device), self.micro_batch, self.precision, self.compile
        return Compute(*hardware, wandb=Wandb(self.wandb) if self.wandb else None)

    @property
    def names_a_learner(self) -> bool:
        return bool(self.learner or self.preset or self.init)

    def suited_to(self, has_poses: bool, has_camera: bool, demos: Steps | None = None) -> "Request":
        """Returns the request for such data, with the default learner if nothing names one."""
        request = dataclasses.replace(self, has_camera=has_camera)
        if self.names_a_learner:
            return request
        may_see = not demos or (has_camera and self.cameras != (NO_CAMERA,))
        return dataclasses.replace(request, learner=first_suited(has_poses, may_see, demos).name)

    def _base(self) -> Preset:
        named = learner_named(self.learner.lower()) if self.learner else None
        preset = self._of_init(self.init) if self.init else self._loaded(named or learners()[0])
        require(
            named in (None, own := preset.policy.learner),
            f"{self.init or f'The preset {preset.name}'} is for the learner {own.name}. Leave out "
            f"{as_typed('learner')} or {as_typed('init' if self.init else 'preset')}.",
        )
        return preset

    def _loaded(self, learner: Learner) -> Preset:
        has_gpu = self.compute().device.type == "cuda"
        return load_preset(
            self.preset or learner.preset(has_gpu, self.has_camera),
            self.workspace,
            GIVEN if self.vectors else self.embedding,
            lender=papers_preset(has_gpu),
            borrower=None if self.preset else learner,
        )

    def _of_init(self, init: str) -> Preset:
        require(
            not (self.preset or self.cameras or self.embedding),
            f"{as_typed('init')} keeps that run's networks and cameras. Leave out "
            f"{as_typed('preset')}, {as_typed('embedding')} and --cameras.",
        )
        recipe = Run.read(named_run(init, self.workspace)).recipe
        training = recipe.preset.policy.training
        if recipe.init is None:  # A run that is itself fine-tuned is already shortened.
            training = training.capped(max(1, round(training.steps * FINE_TUNING_SHARE)))
        return dataclasses.replace(
            recipe.preset, policy=changed(recipe.preset.policy, training=training)
        )

    def retrieval(self, base: RetrievalConfig) -> RetrievalConfig:
        rule = self.rule and self.rule.lower()
        by_weight = self.resample or self.threshold is not None
        if by_weight and not rule and base.rule == BY_RANK:
            rule = RetrievalConfig.rule  # The same weights, which are then not turned into ranks.
        config = changed(base, rule=rule, bandwidth=self.bandwidth)
        config = config.keeping(self.fraction, self.count, self.threshold, self.resample)
        check_rule(config)
        if config.rule in RULES and RULES[config.rule].tunes_itself:
            require(
                {self.bandwidth, self.fraction, self.count, self.threshold} == {None},
                f"{config.rule} chooses the bandwidth and how much to keep. To set them, use "
                f"{as_typed('rule', 'iwr')}.",
            )
        return config

    def warn_of_unused_amount(self, rule: str) -> None:
        given = [key for key in ("fraction", "count", "threshold") if vars(self)[key] is not None]
        if given and rule in (ALL, NO_RETRIEVAL):
            logger.warning(
                f"the rule '{rule}' keeps {'every' if rule == ALL else 'no'} step of the prior, so "
                f"{as_typed(given[0])} has no effect. To sample, use {as_typed('rule', 'random')}."
            )

    def relevance(self) -> Relevance | None:
        if self.labels:
            return load_relevance(self.labels.expanduser())
        path = named("label", self.workspace.root).get(self.task or "")
        return load_relevance(path) if path else None

    def settings(self) -> Preset:
        """Returns the preset, overridden by the options that were given."""
        preset = self._base()
        cameras = self.cameras and tuple(",".join(self.cameras).split(","))  # as in `iwr import`
        cameras = () if cameras == (NO_CAMERA,) else cameras
        embedding = changed(
            preset.embedding,
            name=GIVEN if self.vectors else None,
            cameras=() if cameras == () else None,
            training=preset.embedding.training.capped(None if self.init else self.steps),
        )
        require(
            self.vectors or embedding.name != GIVEN,
            "Give the vectors of the demos and of the prior: --vectors DEMOS PRIOR",
        )
        retrieval = self.retrieval(preset.retrieval)
        policy, training = preset.policy, preset.policy.training
        if policy.pretraining and not self.init:
            policy = policy.with_pretraining(pretraining := policy.pretraining.capped(self.steps))
            if retrieval.rule == NO_RETRIEVAL:  # With no prior, there is no base to fine-tune.
                training = pretraining
        training = training.capped(self.steps)
        policy = changed(policy, checkpoints=self.checkpoints, cameras=cameras, training=training)
        return Preset(name=preset.name, embedding=embedding, retrieval=retrieval, policy=policy)
