"""The policies that a command names, whether they are our runs or other people's."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwr_core.common.errors import require
from iwr_core.common.workspace import Workspace
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.pipeline.runs.run import find_run
from iwr_core.policy.protocol import Policy
from iwr_core.policy.remote.outside import Outside, outside_policy
from iwr_core.robot.execution import Execution
from iwr_core.robot.grip import Grip


@dataclass(frozen=True)
class Own:
    path: Path

    @functools.cached_property
    def checkpoint(self) -> Checkpoint:
        return Checkpoint.read(self.path)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def weights(self) -> str:
        return self.checkpoint.weights

    @property
    def task(self) -> str:
        return self.checkpoint.task

    def execution(self, rate_hz: float, **choices: Any) -> Execution:
        """A checkpoint has a rate of its own."""
        return self.checkpoint.execution(**choices)

    def load(self, device: str | None, grip: Grip | None = None) -> Policy:
        from iwr_core.learners.inference import TrainedPolicy  # An outside policy needs no torch.
        from iwr_core.learning.device import inference_device

        return TrainedPolicy(self.path, inference_device(device), grip)


Entrant = Own | Outside


def find_policy(name: str | None, task: str | None, workspace: Workspace) -> Entrant:
    """With no name, it is the task's newest run. An outside policy is only ever named."""
    is_a_run = not name or os.path.isdir(workspace.runs / name)  # noqa: PTH112 (It may be long.)
    if is_a_run or not (outside := outside_policy(name or "")):
        return Own(find_run(name, task, workspace))
    require(
        not (outside.adapter.simulated and workspace.simulated is False),
        f"{outside.name} learned from simulated demos, and must not drive the real arm. Record "
        "real demos and train on them, or add sim:=true.",
    )
    return outside
