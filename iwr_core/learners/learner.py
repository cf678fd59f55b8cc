"""The interface behind which every learner stands.

The nodes that record demos load each learner's class. So its file imports torch, and whatever else
is slow to load, only inside the methods that need it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from iwr_core.common.errors import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.steps import Steps
from iwr_core.learners.table import LEARNERS, learners
from iwr_core.learning.config import TrainingConfig
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.protocol import Images, Status
from iwr_core.robot.grip import Grip

if TYPE_CHECKING:
    import torch

    from iwr_core.learners.checkpoint import Checkpoint
    from iwr_core.learning.device import Compute

Tensors = dict[str, "torch.Tensor"]
# From a first frame to each object's name and its x + iy in metres, or NaN if it is not found.
Locator = Callable[[np.ndarray], list[tuple[str, complex]]]


@dataclass(frozen=True, kw_only=True)
class LearnerConfig(PolicyConfig):
    """A preset's `policy`. A learner's subclass adds a section under the learner's name."""

    @classmethod
    def resolve(cls, content: dict[str, Any]) -> tuple[type, dict[str, Any]]:
        """Tells `config.build` which subclass `type` names, and drops sections that are empty."""
        own = {k: v for k, v in content.items() if v is not None or k not in LEARNERS}
        return _of_type(str(content.get("type", cls.type)).strip()).Config, own

    @property
    def learner(self) -> "Learner":
        return _of_type(self.type)

    @property
    def pretraining(self) -> TrainingConfig | None:
        """The schedule of its base policy, if it pretrains one on the whole prior."""
        return None

    def with_pretraining(self, training: TrainingConfig) -> "LearnerConfig":
        raise NotImplementedError


def _of_type(name: str) -> "Learner":
    known = {each.policy_type: each for each in learners()}
    if name not in known:
        raise IwrError(f"type is {name!r}. Choose from: {', '.join(sorted(known))}.")
    return known[name]


@dataclass(frozen=True)
class Fitted:
    learned: Any  # An instance of the learner's `Learned`.
    tensors: Tensors = field(default_factory=dict)
    fit_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """What a learner is given to fit."""

    task: str
    seed: int
    config: Any  # An instance of the learner's `Config`.
    demos: Steps
    prior: Steps | None
    # Returns the indices of the prior's kept steps, or None if the rule keeps none. The first call
    # retrieves, which may take long, so work that can fail should come before it.
    retrieve: Callable[[], np.ndarray | None]
    init: Path | None  # The folder of a checkpoint to fine-tune.
    has_base: bool
    folder: Path  # The run's. A report there is named after the learner, as NAME.html.
    keep_at: Mapping[int, Callable[[Fitted], None]]  # Each saves the checkpoint of a training step.
    workspace: Workspace
    compute: "Compute"


@dataclass(frozen=True)
class Saved:
    """What a learner is given to load."""

    checkpoint: "Checkpoint"
    tensors: Tensors
    device: "torch.device"
    grip: Grip


class Actor(ABC):
    """A learner's policy, ready to run. Its inputs have been checked."""

    history = 1  # The number of observations that `act` uses.

    def reset(self) -> None:  # noqa: B027
        """Begins a rollout. A copy shares all that this does not replace with a new object."""

    @abstractmethod
    def act(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        """Returns (horizon, size) actions for the observations, which are given oldest first."""

    @property
    def status(self) -> Status | None:
        return None


class Learner(ABC):
    """A subclass sets `Learned`, and implements `fit` and `load`. All else has a default."""

    version = 1  # Raise it when the same settings and data would give another policy.
    Config: ClassVar[type[LearnerConfig]] = LearnerConfig
    Learned: ClassVar[type]  # A dataclass, which is its own section of a checkpoint.
    embedding: str | None = None  # Where its own `Embedding` is, as "module:Class".
    needs_poses = False  # States and actions must be those of an end effector.
    needs_a_camera = False
    takes_a_prior = True
    takes_any_camera = False  # It chooses among all the cameras that the demos have.
    counts_its_steps = False  # Each of its chunks must be played whole, from rest.
    needs_the_view = True  # A prior helps it only if that has the demos' camera view.

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def policy_type(self) -> str:
        """The `policy.type` of its presets."""
        return self.name

    def preset(self, has_gpu: bool, has_camera: bool) -> str:
        """The name of the preset that it takes if none is named."""
        return papers_preset(has_gpu) if has_camera else "states"

    def learns_from(self, config: LearnerConfig) -> str:
        """What tables call it."""
        return self.name

    def cameras(self, config: LearnerConfig, learned: Any) -> tuple[str, ...]:
        """The cameras whose frames a policy of it needs."""
        return config.needed_cameras

    def why_unsuited(self, demos: Steps) -> str | None:
        """Says why it cannot learn from these demos, if that is so."""
        return None

    def why_doubtful(self, demos: Steps) -> str | None:
        """Says why it should not be the default for demos that it can learn from."""
        return None

    def warnings(self, demos: Steps) -> Iterable[str]:
        return ()

    def failure_of(self, demo: Path, grip: Grip) -> str | None:
        """Says how a demo that was just recorded has failed, if it can tell. It loads no torch."""
        return None

    @abstractmethod
    def fit(self, lesson: Lesson) -> Fitted:
        """Under `torchrun`, every process calls it, and the first one's result is saved."""

    @abstractmethod
    def load(self, saved: Saved) -> Actor: ...

    def locator(self, run: Path) -> Locator | None:
        """With one, the diagnosis can tell where a trial's start is unlike the demos'."""
        return None


def papers_preset(has_gpu: bool) -> str:
    """The paper's networks, at the size that this machine can train."""
    return "lab" if has_gpu else "quick"


def failure_of(demo: Path, grip: Grip) -> str | None:
    """No learner is chosen while demos are recorded, so any of them may find fault with one."""
    return next(filter(None, (each.failure_of(demo, grip) for each in learners())), None)
