"""A trained policy on disk: its weights, and beside them all that is needed to run them."""

import dataclasses
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import Format
from iwr_core.data import pixels
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.scaling import Scaling
from iwr_core.policy.config import PolicyConfig
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig

CHECKPOINT = Format("iwr-checkpoint", 1)
ABOUT_FILE = "policy.json"  # Written last: a run that has it is finished.
WEIGHTS_FILE = "policy.safetensors"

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

    def check_against(self, rig: Rig) -> None:
        require(
            self.label_kind == LABEL_KIND,
            f"This policy's actions are {self.label_kind}, which must not drive a WidowX. Run it "
            "through iwr_core.load_policy, on the robot that its demos came from.",
        )
        missing = set(self.config.cameras) - {camera.name for camera in rig.cameras}
        require(
            not missing,
            f"This policy needs the camera {', '.join(sorted(missing))}, which the rig "
            f"{rig.name!r} lacks. Add it to the rig file.",
        )
        if self.rig != rig.name:
            logger.warning(
                f"this policy learned from demos of the rig {self.rig!r}, and runs here on another "
                f"rig, {rig.name!r}. Expect it to do badly."
            )
