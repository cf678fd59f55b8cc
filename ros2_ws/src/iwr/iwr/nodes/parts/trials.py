"""Starts, records and ends one trial through the other nodes. Every method here may block."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from iwr.bringup.settings import Settings
from iwr.ros.bag_writer import BagWriter
from iwr.ros.clients import ArmClient, reset_simulator, set_parameter
from iwr.ros.node import IwrNode
from iwr_core.common.errors import IwrError, explain
from iwr_core.data.recording.recorder import Recording
from iwr_core.evaluation.drift import Drift
from iwr_core.evaluation.entries import End
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.evaluation.statistics.smoothness import smoothness
from iwr_core.robot.ending import Ending
from iwr_core.robot.observation import Observation
from iwr_core.sim.sink.scenes import trial_scene

_LATE_S = 2.0  # The longest that another node's message may take to arrive.
_SLACK_S = 0.05


def planned_evaluation(settings: Settings) -> Evaluation:
    return Evaluation.planned(
        settings.folder,
        settings.policies,
        settings.load_task(),
        settings.load_rig(),
        name=settings.name,
        execution=settings.execution_choices,
        resume=settings.resume,
        trials=settings.trials,
        seed=settings.seed,
        stop_early=settings.stop_early,
        simulated=settings.simulated,
        scorer=settings.scorer or ("simulator" if settings.simulated else "operator"),
        over_ros=True,
        delay_s=settings.delay if settings.fast else None,
    )


@dataclass(frozen=True)
class TrialResult:
    end: End
    fault: str | None  # A fault of the rig, which voids the trial.
    frames: list[Observation] = field(default_factory=list)
    ended_s: float = 0.0


class TrialRunner:
    def __init__(self, node: IwrNode, evaluation: Evaluation) -> None:
        self.arm, self.bag = ArmClient(node), BagWriter(node, evaluation.plan.rig)
        self.progress: dict[str, Any] = {"scene": "", "resets": 0}  # from sim/progress
        self._node, self._evaluation, self._plan = node, evaluation, evaluation.plan
        self._view = evaluation.demos_view()
        self._policy: dict[str, Any] = {}
        node.on_status("policy/status", self._policy.update)
        if self._plan.simulated:
            node.on_status("sim/progress", self.progress.update)

    def wait_until_loaded(self) -> None:
        self._node.wait_for("the policies", lambda: self._policy.get("state") == "idle", math.inf)

    def lay_out(self, condition: int) -> None:
        """Resets the simulator to the start condition. At a real arm, the operator does that."""
        if self._plan.simulated:
            resets = self.progress["resets"]
            reset_simulator(self._node, trial_scene(self._plan.seed, condition))
            self._node.wait_for("the new scene", lambda: self.progress["resets"] > resets)
            time_s = self.progress["time_s"]
            self._await_briefly(lambda: self.bag.has_heard(time_s - 1e-3))

    def drift(self) -> Drift | None:
        frame = self.bag.frame()
        return self._view.drift(frame) if self._view and frame else None

    def record(self, label: str) -> None:
        """Starts the bag, or raises if the disk is full. Call it before logging the start."""
        about = self._evaluation.recording_metadata(self.progress["scene"])
        self.bag.recording = Recording(self._evaluation.folder.trials, about, label)

    def run(self, label: str, policy: str, should_end: Callable[[], object]) -> TrialResult:
        """Runs the policy until it stops, the rig fails, or `should_end()` is true."""
        node, arm, status, recording = self._node, self.arm, self._policy, self.bag.recording
        assert recording is not None
        set_parameter(node, "policy", "checkpoint", policy)
        before, rollout = arm.status, status["rollout"] + 1

        def over() -> bool:
            return (status["rollout"], status["state"]) == (rollout, "idle")

        if refusal := self._start():
            self.close()
            end = End.of(label, Ending("start_refused"), duration_s=0, limit_hits=0)
            return TrialResult(end, refusal)
        node.wait_for(
            "the trial's end",
            lambda: over() or arm.status.faults > before.faults or recording.error or should_end(),
            math.inf,
        )
        fault = str(arm.status.fault) if arm.status.faults > before.faults else None
        stopped_for_success = bool(self.progress.get("first_success_s"))
        node.call("policy/stop")
        node.wait_for("the policy to stop", over)
        started_s, ended_s = status["started_s"], status["ended_s"]
        ending = Ending(status["ended_by_code"], status["ended_by_detail"])
        self._await_briefly(lambda: self.bag.has_heard(ended_s - 1e-3))
        if self._plan.scorer == "simulator":
            # By robot time, so that the verdict does not depend on which message came first.
            self._await_briefly(lambda: self.progress["time_s"] >= ended_s - 1e-3)
            success_s = self.progress["first_success_s"] or math.inf
            # On the wall clock, the policy may stop before it has seen the frame of that success.
            if success_s <= ended_s + 1e-3 or (stopped_for_success and ending.code == "operator"):
                ended_s, ending = success_s, Ending("success")
            elif spoiled_s := self.progress["spoiled_s"]:
                ended_s, ending = min(ended_s, spoiled_s), Ending("unrecoverable")
        if ending.code == "sensors_silent":  # The policy sees a frame only with the arm's state.
            fault = fault or "a camera or the arm fell silent"
        elif ending.code == "fault_stop":
            fault = ending.detail
        fault = self.close() or fault
        frames = self._evaluation.recorded(label)
        frames = [f for f in frames if started_s - _SLACK_S <= f.time_s <= ended_s + _SLACK_S]
        end = End.of(
            label,
            Ending("rig_fault") if fault else ending,
            duration_s=round(max(0.0, ended_s - started_s), 3),
            limit_hits=arm.status.limit_hits - before.limit_hits,
            latency_s=status["slowest_s"] or None,
            smoothness=smoothness(frames),
            forfeited=ending.forfeits,
        )
        return TrialResult(end, fault, frames, ended_s)

    def close(self) -> str | None:
        """Finishes the recording, if there is one. Returns what went wrong with it, if anything."""
        recording, self.bag.recording = self.bag.recording, None
        try:
            if recording is not None:
                recording.finish()
        except (IwrError, OSError) as error:
            self._node.warn(explain(error))
            return "its recording could not be written"
        return None

    def _start(self) -> str | None:
        """Starts the policy, or returns its refusal. It retries, as its arm status may lag."""
        deadline_s, interruptions = time.monotonic() + _LATE_S, self.arm.status.interruptions
        while True:
            try:
                self._node.call("policy/start")
            except IwrError as error:
                if time.monotonic() > deadline_s or self.arm.status.interruptions > interruptions:
                    return str(error)
                time.sleep(0.05)
            else:
                return None

    def _await_briefly(self, condition: Callable[[], object]) -> None:
        """Waits briefly for a message that a fault may block. The fast clock has no faults."""
        deadline_s = math.inf if self._node.settings.fast else time.monotonic() + _LATE_S
        self._node.wait_for("the graph", lambda: condition() or time.monotonic() > deadline_s)
