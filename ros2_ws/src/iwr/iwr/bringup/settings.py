"""A node's settings: its graph's launch arguments and behaviours, received as ROS parameters."""

import dataclasses
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from iwr_core.common import config
from iwr_core.common.errors import IwrError, require
from iwr_core.common.options import COUNT, GeneralOptions, option
from iwr_core.common.workspace import Workspace, listed
from iwr_core.evaluation.options import ANY_POLICY, TrialOptions
from iwr_core.pipeline.options import TrainingOptions
from iwr_core.pipeline.runs.scoring import (
    DEFAULT_TASK,
    find_task,
    named_runs,
    no_scene,
    task_name_of,
)
from iwr_core.robot.rig import Camera, Rig, load_rig, simulated_rig_names
from iwr_core.robot.setup import for_setting_up
from iwr_core.robot.task import Task, load_task


@dataclass(frozen=True, kw_only=True)
class Settings(GeneralOptions, TrainingOptions, TrialOptions):
    task: str | None = option(None, "the task's name or YAML file (default: the policy's, or corn)")
    prior: str | None = option(
        None, "the prior's name under priors/, or path (default: the only one)"
    )
    sim: bool | None = option(None, "use the simulator (default: true if there is no rig.yaml)")
    fast: bool = option(False, "run the simulator's clock as fast as the nodes can follow")
    speed: float = option(
        1.0, "scale the arm's speed; try 0.3 for a first rollout", within=(0.1, 1)
    )
    wait: bool = option(False, "do nothing until the start service is called")
    demos: int | None = option(
        None, "have the scripted operator record up to N demos", within=COUNT
    )
    camera: str | None = option(None, "a V4L2 device or an image topic (default: the first device)")

    input: Literal["page", "oculus"] = option(
        "page", "teleoperate from the console (page: WebXR or keys) or oculus_reader's app (oculus)"
    )
    hand: Literal["right", "left"] = option("right", "which VR controller drives the arm")
    forward: float = option(
        0.0, "degrees by which the robot's +x axis points left of the headset's", within=(-360, 360)
    )
    port: int = option(8765, "the console's port, or the next free one", within=(1024, 65_000))
    wifi: str | None = option(
        None, "also serve the console on this IP address, with TLS and pairing"
    )

    policy: str | None = option(
        None, f"{ANY_POLICY}; evaluate can compare a,b (default: the task's newest run)"
    )
    part: Literal["arm", "policy"] | None = option(
        None, "on two machines: policy starts only the policy node, and arm starts all the others"
    )
    replay: str | None = option(None, "replay this demo's actions instead of running a policy")
    executed_steps: int | None = option(
        None, "the steps to execute from each predicted chunk (default: the run's)", within=(1, 64)
    )
    step_s: float | None = option(
        None, "the duration of a step, in seconds (default: the run's)", within=(0.1, 2)
    )
    scorer: Literal["operator", "simulator"] | None = option(
        None, "who scores the trials: operator or simulator (default: the simulator, if it runs)"
    )

    # Behaviours. They are not launch arguments: a graph's entry in GRAPHS sets them.
    rig_optional: bool = option(False, "use the real arm, with no task, even with no rig.yaml")
    park_and_exit: bool = option(False, "arm: go to the sleep pose, then exit")
    edit_rig: bool = option(False, "widen the limits, and let the console write the rig file")
    console_view: str = option("", "console: which set of panels the page shows")
    camera_optional: bool = option(False, "teleop: drive even while a camera sends no frames")
    scripted_operator: bool = option(False, "teleop: offer the simulator's scripted operator")
    offer_proposals: bool = option(False, "sim, recorder: offer the starts that trials failed at")
    scoring_buttons: bool = option(False, "teleop: the controller's buttons score trials")
    rollout_buttons: bool = option(False, "teleop: the buttons start and stop the policy")
    record_rollouts: bool = option(False, "recorder: record every rollout, in place of demos")
    standalone_policy: bool = option(False, "policy: announce rollouts; autostart if simulated")
    compare_policies: bool = option(False, "policy:= is a list, and no status says which runs")
    train_and_exit: bool = option(False, "trainer: train at once, and exit when training ends")

    frame_id: str = option("", "the base frame of this graph's arm, or a prefix of it")

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Settings":
        """An empty value means the default."""
        return config.build(cls, {key: value for key, value in arguments.items() if value != ""})

    @property
    def folder(self) -> Workspace:
        """The workspace, set to the demos, rollouts and runs of the simulated or the real arm."""
        return Workspace.at(self.workspace).for_arm(self.simulated)

    @property
    def simulated(self) -> bool:
        """Without a rig file, which holds the real arm's limits, the default is the simulator."""
        if self.sim is None:
            has_rig = Workspace.at(self.workspace).rig.is_file()
            return not (has_rig or self.rig_optional)
        return self.sim

    @property
    def policies(self) -> list[str]:
        """The runs that policy:= names. Only a graph that compares policies takes several."""
        if self.compare_policies:
            return listed(self.policy or "")
        return [self.policy] if self.policy else []

    @property
    def execution_choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("mode", "executed_steps", "step_s", "speed")}

    def proposed_scenes(self) -> list[str]:
        """The names of the starts from which a demo is still to be recorded."""
        from iwr_core.evaluation.diagnosis.proposals import pending_proposals  # This loads mcap.

        if not self.offer_proposals:
            return []
        return [
            p.scene for _, p in pending_proposals(self.folder, self.load_task().name) if p.scene
        ]

    def load_task(self) -> Task:
        """On a real arm a task needs no file. Its name is then used as its instruction."""
        runs = named_runs(self.policies, self.folder)
        name = self.task or task_name_of(runs) or DEFAULT_TASK
        if task := find_task(name, runs, self.folder):
            return task
        if not self.simulated:
            return Task(name=name, instruction=name.replace("_", " "))
        require(self.task, f"{no_scene(name)} with task:=")
        return load_task(name, self.folder.root)  # It says which tasks there are.

    def saved_rig(self) -> Rig:
        """The rig as it is in its file, but with the main camera that `camera:=` names."""
        if self.simulated:
            return load_rig("sim", self.folder.root)
        if self.folder.rig.is_file():
            rig = load_rig(str(self.folder.rig))
        elif self.rig_optional:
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
        """The rig that the nodes use: the saved one, adjusted for the task and for speed:=."""
        rig = for_setting_up(self.saved_rig()) if self.edit_rig else self.saved_rig()
        if not self.rig_optional:
            require(
                self.simulated or rig.name not in simulated_rig_names(self.folder),
                f"{self.folder.rig} gives the real arm the simulator's name, {rig.name!r}, so "
                "their policies cannot be told apart. Give it another name there.",
            )
            rig = self.load_task().on(rig, self.simulated)
        return dataclasses.replace(rig, limits=rig.limits.slowed(self.speed))
