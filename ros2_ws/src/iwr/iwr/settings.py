"""The launch arguments. Every node of a graph gets them as its ROS parameters."""

from dataclasses import dataclass, field
from typing import Any

from iwr_core.common.config import check_range
from iwr_core.common.workspace import Workspace
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.task import Task, load_task


def _argument(default: Any, about: str) -> Any:
    return field(default=default, metadata={"about": about})


@dataclass(frozen=True, kw_only=True)
class Settings:
    task: str = _argument("corn", "the task's name, or its YAML file")
    workspace: str | None = _argument(None, "the data's folder (default: $IWR_WORKSPACE, or here)")
    network: bool = _argument(False, "let other machines see the graph")
    seed: int = _argument(0, "of the simulator's start states, or of training")
    sim: bool | None = _argument(None, "use the simulator (default: if there is no rig.yaml)")
    fast: bool = _argument(False, "run the simulator's clock as fast as the nodes can follow")
    wait: bool = _argument(False, "do nothing until the start service is called")
    demos: int | None = _argument(None, "have the scripted operator record until there are N")
    prior: str | None = _argument(None, "a name under priors/, or a path (default: the only one)")
    preset: str | None = _argument(None, "quick, lab, bridge or a YAML file (default: by device)")
    embedding: str | None = _argument(None, "br (default: the preset's)")
    rule: str | None = _argument(None, "iwr, density, l2, or none for BC (default: the preset's)")
    fraction: float | None = _argument(None, "the share of the prior to keep")
    num_demos: int | None = _argument(None, "train on the first N demos")
    steps: int | None = _argument(None, "cap each training stage")
    name: str | None = _argument(None, "the new run's name (default: made from its settings)")
    device: str | None = _argument(None, "cpu, cuda or cuda:N (default: CUDA where there is one)")
    policy: str | None = _argument(None, "a run's name or folder (default: the task's newest)")
    delay: float = _argument(0.1, "with fast:=true, the seconds charged for each inference")
    trials: int = _argument(20, "how many trials to score")
    graph: str = _argument("", "the graph that the node is part of")

    def __post_init__(self) -> None:
        check_range(self, 0, 2**31 - 1, "seed")
        check_range(self, 0, 5, "delay")
        counts = [
            name for name in ("demos", "num_demos", "steps") if getattr(self, name) is not None
        ]
        check_range(self, 1, 10**8, "trials", *counts)

    @property
    def folder(self) -> Workspace:
        return Workspace.at(self.workspace)

    @property
    def simulated(self) -> bool:
        """A real arm is never driven without a rig file that says where it may go."""
        return not self.folder.rig.is_file() if self.sim is None else self.sim

    def load_task(self) -> Task:
        return load_task(self.task, self.folder.root)

    def load_rig(self) -> Rig:
        return load_rig("sim" if self.simulated else str(self.folder.rig), self.folder.root)
