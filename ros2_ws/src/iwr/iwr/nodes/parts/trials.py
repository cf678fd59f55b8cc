"""One trial on the graph: started, watched, recorded and ended. All of it is for scripts."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from iwr.node import IwrNode
from iwr.peers import ArmStatus, reset_simulator, set_parameter
from iwr.settings import Settings
from iwr.taping import Taper
from iwr_core.common.errors import IwrError, explain
from iwr_core.data.recorder import Recording
from iwr_core.evaluation.drift import Drift
from iwr_core.evaluation.entries import SUCCESS, End
from iwr_core.evaluation.smoothness import smoothness
from iwr_core.pipeline.evaluation import Evaluation
from iwr_core.robot import wire
from iwr_core.robot.arm import TAKE_OVER
from iwr_core.robot.observation import Observation

STOPPED_BY_A_PERSON = f"a stop: {wire.STOPPED_ON_REQUEST}"
_LATE_S = 2.0  # How long another node's news may take to arrive.
_SLACK_S = 0.05


def planned_evaluation(settings: Settings) -> Evaluation:
    return Evaluation.planned(
        settings.folder,
        settings.policies,
        settings.load_task(),
        settings.load_rig(),
        name=settings.name,
        execution=settings.execution_choices,
        trials=settings.trials,
        seed=settings.seed,
        stop_early=settings.stop_early,
        simulated=settings.simulated,
        scorer=settings.scorer or ("simulator" if settings.simulated else "operator"),
        over_ros=True,
        delay_s=settings.delay if settings.fast else None,
    )


@dataclass(frozen=True)
class Ran:
    end: End
    fault: str | None  # the rig's, which voids the trial
    frames: list[Observation] = field(default_factory=list)
    ended_s: float = 0.0


class Trials:
    def __init__(self, node: IwrNode, evaluation: Evaluation) -> None:
        self.arm, self.taper = ArmStatus(node), Taper(node, evaluation.plan.rig)
        self.progress: dict[str, Any] = {"scene": "", "resets": 0}  # the simulator's
        self._node, self._evaluation, self._plan = node, evaluation, evaluation.plan
        self._view = evaluation.demos_view()
        self._policy: dict[str, Any] = {}
        node.on_status("policy/status", self._policy.update)
        if self._plan.simulated:
            node.on_status("sim/progress", self.progress.update)

    def wait_until_loaded(self) -> None:
        self._node.wait_for("the policies", lambda: self._policy.get("state") == "idle", math.inf)

    def lay_out(self, condition: int) -> None:
        """In the simulator. On a real arm, that is the operator's part."""
        if self._plan.simulated:
            resets = self.progress["resets"]
            reset_simulator(self._node, self._plan.scene(condition))
            self._node.wait_for("the new scene", lambda: self.progress["resets"] > resets)
            time_s = self.progress["time_s"]
            self._soon(lambda: self.taper.has_heard(time_s - 1e-3))

    def drift(self) -> Drift | None:
        frame = self.taper.frame()
        return self._view.drift(frame) if self._view and frame else None

    def record(self, label: str) -> None:
        """Raises if the disk has no room. Call it before the trial is logged as started."""
        about = self._evaluation.about_recordings()
        about |= {"scene": self.progress["scene"]} if self._plan.simulated else {}
        self.taper.recording = Recording(self._evaluation.folder.trials, about, label)

    def run(self, label: str, policy: str, is_to_end: Callable[[], object]) -> Ran:
        """Until the policy stops, the rig fails, or `is_to_end`."""
        node, arm, status, recording = self._node, self.arm, self._policy, self.taper.recording
        assert recording is not None
        set_parameter(node, "policy", "checkpoint", policy)
        hits, faults, rollout = arm.limit_hits, arm.faults, status["rollout"] + 1

        def over() -> bool:
            return (status["rollout"], status["state"]) == (rollout, "idle")

        if refusal := self._start():
            self.close()
            return Ran(End(label=label, ended_by="a refusal", duration_s=0, limit_hits=0), refusal)
        node.wait_for(
            "the trial's end",
            lambda: over() or arm.faults > faults or recording.error or is_to_end(),
            math.inf,
        )
        fault = arm.fault if arm.faults > faults else None
        node.call("policy/stop")
        node.wait_for("the policy to stop", over)
        started_s, ended_s, ended_by = (status[k] for k in ("started_s", "ended_s", "ended_by"))
        self._soon(lambda: self.taper.has_heard(ended_s - 1e-3))
        if self._plan.scorer == "simulator":
            # By robot time, so that the verdict does not depend on which message came first.
            self._soon(lambda: self.progress["time_s"] >= ended_s - 1e-3)
            if (success_s := self.progress["first_success_s"] or math.inf) <= ended_s + 1e-3:
                ended_s, ended_by = success_s, SUCCESS
        stopped_itself = ended_by.startswith("a stop") and ended_by != STOPPED_BY_A_PERSON
        if ended_by == wire.BLIND:  # The policy sees a frame only with the arm's state.
            fault = fault or "a camera or the arm fell silent"
        elif ended_by == f"a stop: {arm.fault}":
            fault = arm.fault
        fault = self.close() or fault
        frames = self._evaluation.recorded(label)
        frames = [f for f in frames if started_s - _SLACK_S <= f.time_s <= ended_s + _SLACK_S]
        end = End(
            label=label,
            ended_by="a rig fault" if fault else ended_by,
            duration_s=round(max(0.0, ended_s - started_s), 3),
            limit_hits=arm.limit_hits - hits,
            latency_s=status["slowest_s"] or None,
            smoothness=smoothness(frames),
            forfeited=stopped_itself or ended_by == TAKE_OVER,
        )
        return Ran(end, fault, frames, ended_s)

    def close(self) -> str | None:
        """Finishes the recording, if there is one. Returns what went wrong with it, if anything."""
        recording, self.taper.recording = self.taper.recording, None
        try:
            if recording is not None:
                recording.finish()
        except (IwrError, OSError) as error:
            self._node.warn(explain(error))
            return "its recording could not be written"
        return None

    def _start(self) -> str | None:
        """Why the policy would not start. It may not have heard yet that the arm is free."""
        deadline_s, interruptions = time.monotonic() + _LATE_S, self.arm.interruptions
        while True:
            try:
                self._node.call("policy/start")
            except IwrError as error:
                if time.monotonic() > deadline_s or self.arm.interruptions > interruptions:
                    return str(error)
                time.sleep(0.05)
            else:
                return None

    def _soon(self, condition: Callable[[], object]) -> None:
        """Waits for news that a fault may keep from ever coming. The fast clock has no faults."""
        deadline_s = math.inf if self._node.settings.fast else time.monotonic() + _LATE_S
        self._node.wait_for("the graph", lambda: condition() or time.monotonic() > deadline_s)
