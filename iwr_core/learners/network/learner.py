"""A learner whose policy is a network. A subclass may change the network, and what it is fed."""

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from iwr_core.common.errors import require
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.learner import Actor, Fitted, Learner, LearnerConfig, Lesson, Saved, Tensors

if TYPE_CHECKING:
    from iwr_core.learning.loop import Draw
    from iwr_core.policy.model import PolicyModel


@dataclass(frozen=True, kw_only=True)
class DiffusionLearnerConfig(LearnerConfig):
    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.diffusion, "diffusion is missing. Add it.")


@dataclass(frozen=True, kw_only=True)
class Network:
    """What the network's parameters are valid with."""

    scaling: Scaling
    tasks: tuple[str, ...] = ()  # If it takes a task id, the instruction of each id.


class NetworkLearner(Learner):
    Config: ClassVar[type[LearnerConfig]] = DiffusionLearnerConfig
    Learned: ClassVar[type] = Network
    model = "iwr_core.policy.diffusion.model:DiffusionPolicy"  # Where its `PolicyModel` is.
    untimed = ""  # Any work that the estimate of its training leaves out.

    def untrained(
        self, config: LearnerConfig, sizes: tuple[int, int], tasks: int = 1
    ) -> "PolicyModel":
        return pkgutil.resolve_name(self.model)(config, *sizes, tasks)

    def steps(self, steps: Steps) -> Steps:
        """Returns the steps as the network learns from them."""
        return steps

    def augmented(self, draw: "Draw", scaling: Scaling) -> "Draw":
        return draw

    def parameters_in(self, tensors: Tensors) -> Tensors:
        """Leaves out a checkpoint's other tensors, whose names begin with the learner's."""
        return {name: t for name, t in tensors.items() if not name.startswith(f"{self.name}.")}

    def fit(self, lesson: Lesson) -> Fitted:
        from iwr_core.learners.network.training import fit

        return fit(self, lesson, {})

    def load(self, saved: Saved) -> Actor:
        from iwr_core.learners.network.actor import NetworkActor

        return NetworkActor(self, saved)
