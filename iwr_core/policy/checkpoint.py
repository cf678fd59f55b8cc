"""A trained policy on disk: its weights, and beside them all that is needed to run them."""

import dataclasses
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format
from iwr_core.common.progress import counted
from iwr_core.data import pixels
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.meaning import require_drivable
from iwr_core.data.scaling import Scaling
from iwr_core.policy.config import PolicyConfig
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig

CHECKPOINT = Format("iwr-checkpoint", 1)
ABOUT_FILE = "policy.json"  # Written last: a run that has it is finished.
WEIGHTS_FILE = "policy.safetensors"
POOR_FIT = 0.7
_FEW_STEPS = 200  # Where the fit was not measured, the training's length must tell.

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Hashes of what the policy was trained on."""

    demos: str
    prior: str | None
    selection: str | None
    init: str | None = None  # the weights that it was fine-tuned from


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    task: str
    rig: str  # on which the demos were recorded
    rate_hz: float
    label_kind: str = LABEL_KIND
    pixel_chain: str = pixels.CHAIN
    seed: int
    config: PolicyConfig
    scaling: Scaling
    tasks: tuple[str, ...] = ()  # by their ids, if the task is a condition
    inputs: Inputs
    weights: str  # the hash of WEIGHTS_FILE
    fit_error: float | None = None  # On its demos, from 0; 1 is no fit. None: it was not measured.

    def write(self, run: Path) -> None:
        CHECKPOINT.write(run / ABOUT_FILE, dataclasses.asdict(self))

    @classmethod
    def read(cls, run: Path) -> "Checkpoint":
        path = run / ABOUT_FILE
        require(path.is_file(), f"{run} holds no trained policy. Finish it with: iwr train {run}")
        content = CHECKPOINT.read(path)
        try:
            checkpoint = build(cls, content)
        except IwrError as error:
            raise IwrError(f"{path} is damaged: {error}") from None
        require(
            checkpoint.pixel_chain == pixels.CHAIN,
            f"{path} needs pixels of an unknown kind, {checkpoint.pixel_chain}. Upgrade IWR.",
        )
        return checkpoint

    def execution(self, **choices: Any) -> Execution:
        """How to run it: as it names, unless the user chooses otherwise."""
        return self.config.execution.overridden(self.config.horizon, self.rate_hz, **choices)

    def warn_if_untrained(self) -> None:
        steps = self.config.training.steps
        if self.fit_error is None and steps < _FEW_STEPS:
            cause = "has hardly been trained"
        elif self.fit_error is not None and not self.fit_error <= POOR_FIT:
            cause = (
                f"does not fit its own demos: its error is {self.fit_error:.0%} of that of always "
                "taking their mean action"
            )
        else:
            return
        logger.warning(
            f"after {counted(steps, 'training step')}, this policy {cause}. Expect it to move at "
            "random. Train it for longer, and look at it with: iwr predict"
        )

    def check_against(self, rig: Rig) -> None:
        fix = "Run it through iwr_core.load_policy, on the robot that its demos came from."
        require_drivable(self.label_kind, "This policy's", fix)
        missing = set(self.config.cameras) - {camera.name for camera in rig.cameras}
        require(
            not missing,
            f"This policy needs the camera {', '.join(sorted(missing))}, which the rig "
            f"{rig.name!r} lacks. Add it to the rig file.",
        )
        self.warn_if_untrained()
        if self.rig != rig.name:
            logger.warning(
                f"this policy learned from demos of the rig {self.rig!r}, and runs here on another "
                f"rig, {rig.name!r}. Expect it to do badly."
            )
