"""The launch arguments. Every node of a graph gets them as its ROS parameters."""

import dataclasses
import socket
from dataclasses import dataclass, field
from typing import Any, Literal

from iwr_core.common import config
from iwr_core.common.config import check_range
from iwr_core.common.errors import IwrError, require
from iwr_core.common.workspace import Workspace, listed
from iwr_core.pipeline.arms import simulators_names
from iwr_core.robot.execution import Mode
from iwr_core.robot.rig import Camera, Rig, load_rig
from iwr_core.robot.setup import for_setting_up
from iwr_core.robot.task import Task, load_task

_BEFORE_A_RIG_FILE = ("setup", "park")  # These graphs are for the real arm, rig file or not.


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
    speed: float = _argument(1.0, "scale every driven motion: 0.3 suits a first rollout")
    wait: bool = _argument(False, "do nothing until the start service is called")
    demos: int | None = _argument(None, "have the scripted operator record until there are N")
    camera: str | None = _argument(
        None, "a V4L2 device or an image topic (default: the first device)"
    )

    input: Literal["page", "oculus"] = _argument(
        "page", "page (WebXR or keys), or oculus_reader's app"
    )
    hand: Literal["right", "left"] = _argument("right", "the controller that drives the arm")
    forward: float = _argument(
        0.0, "degrees by which the robot's +x lies left of the headset's ahead"
    )
    port: int = _argument(8765, "the console's port, or the first free one after it")
    wifi: str | None = _argument(None, "also serve the console on this address, by TLS and pairing")

    prior: str | None = _argument(None, "a name under priors/, or a path (default: the only one)")
    preset: str | None = _argument(None, "quick, lab, bridge or a YAML file (default: by device)")
    embedding: str | None = _argument(None, "as `iwr teach` takes it (default: the preset's)")
    rule: str | None = _argument(None, "as `iwr teach` takes it (default: the preset's)")
    fraction: float | None = _argument(None, "the share of the prior to keep")
    num_demos: int | None = _argument(None, "train on the first N demos")
    corrections: bool = _argument(False, "also train on the take-overs that were kept")
    init: str | None = _argument(None, "a run to fine-tune")
    steps: int | None = _argument(None, "cap each training stage")
    name: str | None = _argument(None, "the run's or evaluation's (default: from its settings)")
    device: str | None = _argument(None, "cpu, cuda or cuda:N (default: CUDA where there is one)")

    policy: str | None = _argument(
        None, "a run's name or folder; to compare, a,b (default: the task's newest)"
    )
    part: Literal["arm", "policy"] | None = _argument(
        None, "across two machines: policy for that node alone, arm for all the others"
    )
    replay: str | None = _argument(None, "play this demo's labels in the place of a policy")
    mode: Mode | None = _argument(None, "stop-and-think or overlapped (default: the run's)")
    executed_steps: int | None = _argument(None, "steps between predictions (default: the run's)")
    step_s: float | None = _argument(None, "seconds for each step (default: the run's)")
    delay: float = _argument(0.1, "with fast:=true, the seconds charged for each inference")
    trials: int = _argument(20, "for each policy: one at each numbered start condition")
    scorer: Literal["operator", "simulator"] | None = _argument(
        None, "operator or simulator (default: the simulator, if it runs)"
    )
    stop_early: bool = _argument(False, "stop once the sequential test tells the policies apart")

    graph: str = _argument("", "the graph that the node is part of")
    frame_id: str = _argument("", "the base frame of this graph's arm, or how it starts")

    def __post_init__(self) -> None:
        check_range(self, 0, 2**31 - 1, "seed")
        check_range(self, 0, 5, "delay")
        check_range(self, 0.1, 1, "speed")
        check_range(self, -360, 360, "forward")
        check_range(self, 1024, 65_000, "port")
        check_range(self, 1, 10**8, *self._given("trials", "demos", "num_demos", "steps"))
        check_range(self, 1, 64, *self._given("executed_steps"))
        check_range(self, 0.1, 2, *self._given("step_s"))

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def folder(self) -> Workspace:
        """The workspace, with the demos, rollouts and runs of this graph's arm."""
        return Workspace.at(self.workspace).for_arm(self.simulated)

    @property
    def simulated(self) -> bool:
        """No demo or policy drives a real arm without a rig file that says where it may go."""
        if self.sim is None:
            has_rig = Workspace.at(self.workspace).rig.is_file()
            return not has_rig and self.graph not in _BEFORE_A_RIG_FILE
        return self.sim

    @property
    def policies(self) -> list[str]:
        """As named. Only an evaluation takes several."""
        if self.graph == "evaluate":
            return listed(self.policy or "")
        return [self.policy] if self.policy else []

    @property
    def execution_choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("mode", "executed_steps", "step_s", "speed")}

    def load_task(self) -> Task:
        """A real task needs no file: its name then stands as its instruction."""
        known = config.named("task", self.folder.root)
        if self.simulated or self.task in known or self.task.endswith((".yaml", ".yml")):
            return load_task(self.task, self.folder.root)
        return Task(name=self.task, instruction=self.task.replace("_", " "))

    def saved_rig(self) -> Rig:
        """As its file has it, with the camera that `camera:=` names."""
        if self.simulated:
            return load_rig("sim", self.folder.root)
        if self.folder.rig.is_file():
            rig = load_rig(str(self.folder.rig))
        elif self.graph in _BEFORE_A_RIG_FILE:
            rig = Rig(name=socket.gethostname())
        else:
            raise IwrError(
                f"There is no {self.folder.rig}. Write it with `iwr up setup`, or add sim:=true."
            )
        if self.camera is None:
            return rig
        is_device = self.camera.startswith("/dev/")
        main = Camera(device=self.camera) if is_device else Camera(topic=self.camera)
        return dataclasses.replace(rig, cameras=(main, *rig.cameras[1:]))

    def load_rig(self) -> Rig:
        """As this graph runs it."""
        rig = for_setting_up(self.saved_rig()) if self.graph == "setup" else self.saved_rig()
        if self.graph not in _BEFORE_A_RIG_FILE:
            require(
                self.simulated or rig.name not in simulators_names(self.folder),
                f"{self.folder.rig} gives the real arm the simulator's name, {rig.name!r}, so "
                "their policies cannot be told apart. Give it another name there.",
            )
            rig = self.load_task().on(rig)
        return dataclasses.replace(rig, limits=rig.limits.slowed(self.speed))
