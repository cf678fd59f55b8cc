"""A trained policy on disk: its parameters, and a JSON file with all else that running it needs."""

import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from iwr_core.common.config import from_stored
from iwr_core.common.errors import logger, require
from iwr_core.common.files import Damaged, Format, atomic, file_digest
from iwr_core.common.progress import counted
from iwr_core.common.workspace import CHECKPOINT_FILE
from iwr_core.data import pixels
from iwr_core.data.action_space import require_drivable
from iwr_core.data.labels import LABEL_KIND
from iwr_core.learners.learner import LearnerConfig
from iwr_core.learners.migration import checkpoint_at_version_4
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig, name_and_arm

CHECKPOINT = Format("iwr-checkpoint", 4)
PARAMETERS_FILE = "policy.safetensors"
_POOR_FIT = 0.7  # A policy with a larger `fit_error` never drives a real arm.
_FEW_STEPS = 200  # If the fit was not measured, nor does one that had fewer steps.
_TRAIN_MORE = "Train it for longer, and check it with: iwr predict"


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Hashes of what the policy was trained on."""

    demos: str
    prior: str | None
    selection: str | None
    init: str | None = None  # The parameters from which it was fine-tuned.


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    task: str
    rig: str  # The rig on which the demos were recorded.
    rate_hz: float
    label_kind: str = LABEL_KIND
    pixel_chain: str = pixels.CHAIN
    sizes: tuple[int, int]  # Those of the states that it is given, and of the actions it returns.
    seed: int
    config: LearnerConfig
    inputs: Inputs
    weights: str  # The hash of the parameters' file, which identifies the checkpoint.
    fit_error: float | None = None  # On its demos: 0 is perfect, 1 is no fit, None is unmeasured.
    learner: str
    learner_version: int
    learned: Any  # The learner's own section, which is an instance of its `Learned`.

    @property
    def cameras(self) -> tuple[str, ...]:
        """The cameras whose frames it needs."""
        return self.config.learner.cameras(self.config, self.learned)

    def write(self, run: Path) -> None:
        CHECKPOINT.write(run / CHECKPOINT_FILE, asdict(self))

    @classmethod
    def read(cls, run: Path) -> "Checkpoint":
        path = run / CHECKPOINT_FILE
        require(path.is_file(), f"{run} holds no trained policy. Finish it with: iwr train {run}")
        try:
            checkpoint = from_stored(cls, checkpoint_at_version_4(CHECKPOINT.read(path)), path)
        except Damaged as error:
            raise Damaged(f"{error} Or train it again with: iwr train {run}") from None
        require(
            checkpoint.pixel_chain == pixels.CHAIN,
            f"{path} needs pixels of an unknown kind, {checkpoint.pixel_chain}. Upgrade IWR.",
        )
        learner = checkpoint.config.learner
        require(
            checkpoint.learner_version <= learner.version,
            f"{path} is from a newer version of the learner {learner.name}. Upgrade IWR.",
        )
        return replace(checkpoint, learned=from_stored(learner.Learned, checkpoint.learned, path))

    def execution(self, **choices: Any) -> Execution:
        """Returns the execution settings of the checkpoint, overridden by the user's choices."""
        own = self.config.execution
        chosen = own.overridden(self.config.horizon, self.rate_hz, **choices)
        require(
            not self.config.learner.counts_its_steps or replace(chosen, step_s=own.step_s) == own,
            f"The learner {self.learner} counts its steps, so each chunk must be played whole. "
            "Leave out the mode and the executed steps. To change its pace, give step_s or speed.",
        )
        return chosen

    @property
    def untrained(self) -> str | None:
        """Says how its training fell short, if it would move at random."""
        steps = self.config.training.steps
        if self.fit_error is None and steps < _FEW_STEPS:
            cause = "has hardly been trained"
        elif self.fit_error is not None and not self.fit_error <= _POOR_FIT:
            cause = (
                f"does not fit its own demos: its error is {self.fit_error:.0%} of the error of "
                "always taking their mean action"
            )
        else:
            return None
        after = f"after {counted(steps, 'training step')}, " if self.config.diffusion else ""
        return f"{after}this policy {cause}"

    @property
    def _remedy(self) -> str:
        return (
            _TRAIN_MORE if self.config.diffusion else "Record more demos, or use another learner."
        )

    def warn_if_untrained(self) -> None:
        if self.untrained:
            logger.warning(f"{self.untrained}. Expect it to move at random. {self._remedy}")

    def require_drivable(self) -> None:
        fix = "Run it through iwr_core.load_policy, on the robot that its demos came from."
        require_drivable(self.label_kind, "This policy's", fix)

    def check_against(self, rig: Rig, simulated: bool) -> None:
        self.require_drivable()
        missing = set(self.cameras) - {camera.name for camera in rig.cameras}
        require(
            not missing,
            f"This policy needs the camera {', '.join(sorted(missing))}, which the rig "
            f"{rig.name!r} lacks. Add it to the rig file.",
        )
        rig.require_policies_from(name_and_arm(self.rig)[1], "This policy")
        require(
            simulated or not self.untrained,
            f"The arm stays still, because {self.untrained}. {self._remedy}",
        )
        self.warn_if_untrained()
        if self.rig != rig.label:
            logger.warning(
                f"this policy learned from demos of the rig {self.rig!r}, and runs here on another "
                f"rig, {rig.label!r}. Expect it to do badly."
            )


def damage_of(run: Path) -> str | None:
    """Says which file of a trained policy is damaged, if any."""
    try:
        weights, parameters = Checkpoint.read(run).weights, run / PARAMETERS_FILE
    except Damaged:
        return f"{run / CHECKPOINT_FILE} is damaged"
    if parameters.is_file() and file_digest(parameters) == weights:
        return None
    return f"{parameters} is missing, or is not the file that was trained"


def copy_checkpoint(source: Path, destination: Path) -> None:
    for name in (PARAMETERS_FILE, CHECKPOINT_FILE):
        with atomic(destination / name) as draft:
            shutil.copyfile(source / name, draft)
