"""The base policy, which learns from a whole prior. Each task fine-tunes it."""

import dataclasses
from typing import NamedTuple

from torch import Tensor

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import Format, digest
from iwr_core.common.workspace import Workspace
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.checkpoint import PARAMETERS_FILE
from iwr_core.learners.learner import LearnerConfig
from iwr_core.learners.network.learner import NetworkLearner
from iwr_core.learning import distributed, loop
from iwr_core.learning.backbones.blocks import seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.policy.cotraining import CoTraining

BASE = Format("iwr-base", 1)
BASE_FILE = "base.json"  # It is written last.
_SEED = 0  # Runs of every seed share one base policy.
_SHAPING = "vision", "cameras", "history", "horizon", "condition_size", "crop", "diffusion"


class Start(NamedTuple):
    """What training starts from. The parameters are valid only with their own scaling."""

    parameters: dict[str, Tensor]
    scaling: Scaling
    tasks: tuple[str, ...] = ()


class BasePolicy:
    def __init__(self, prior: Steps, config: LearnerConfig, workspace: Workspace) -> None:
        learner, training = config.learner, config.pretraining
        if training is None or not isinstance(learner, NetworkLearner):
            raise IwrError(f"The learner {learner.name} has no base policy. Leave out its preset.")
        require(
            prior.store.label_kind == LABEL_KIND or not learner.needs_poses,
            f"{prior.store.label} does not hold poses of an end effector, which the learner "
            f"{learner.name} needs. Use another learner.",
        )
        self._prior, self._config, self._learner, self.training = prior, config, learner, training
        settings = [value for key, value in dataclasses.asdict(config).items() if key in _SHAPING]
        inputs = prior.fingerprint, learner.name, learner.version, settings, vars(training)
        self.path = workspace.indexes / f"base-{digest(inputs)}"

    @property
    def trained(self) -> bool:
        return distributed.exists(self.path / BASE_FILE)

    def load(self, compute: Compute) -> Start:
        """Trains the base policy first, if that has not been done."""
        marker = self.path / BASE_FILE
        return distributed.once(marker, "the base policy", lambda: self._train(compute), self._read)

    def _read(self) -> Start:
        scaling = build(Scaling, BASE.read(self.path / BASE_FILE).get("scaling"))
        return Start(load_tensors(self.path / PARAMETERS_FILE)[0], scaling)

    def _train(self, compute: Compute) -> None:
        steps, config = self._learner.steps(self._prior), self._config
        logger.info(
            f"Pretraining a base policy on {len(steps):,} steps of {steps.store.label}, on "
            f"{compute}. This is done once."
        )
        scaling = Scaling.for_policy(steps, None, scale_states=False)
        with seeded(_SEED):
            model = self._learner.untrained(config, steps.sizes)
        draw = self._learner.augmented(CoTraining(config, scaling, steps, None), scaling)
        loop.train(model, draw, self.training, _SEED, self.path, compute, "Pretraining")

        def save() -> None:
            save_tensors(self.path / PARAMETERS_FILE, model.state_dict())
            about = {"prior": steps.fingerprint, "scaling": dataclasses.asdict(scaling)}
            BASE.write(self.path / BASE_FILE, about)
            (self.path / loop.RESUME_FILE).unlink(missing_ok=True)

        distributed.on_rank_zero(save)
