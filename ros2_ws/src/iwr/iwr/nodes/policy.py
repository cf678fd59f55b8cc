"""Runs a policy: frames and the arm's state in, chunks out."""

import dataclasses
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from sensor_msgs.msg import CompressedImage

from iwr.nodes.parts.programs import Program, load_programs
from iwr.ros.clients import ArmClient, ChunkSender, Observer, reset_simulator
from iwr.ros.node import IwrNode, run_node
from iwr_core.common.errors import IwrError, require
from iwr_core.policy.protocol import PolicyFault, Status, act, status_of
from iwr_core.robot import wire
from iwr_core.robot.ending import Ending
from iwr_core.robot.execution import Rollout, start_rollout
from iwr_core.robot.observation import MAIN, Observation

_CAMERA_SILENCE_S = 1.0
_PREVIEW_PERIOD_S = 1.5
_REPLAY_START_M = 0.03
_NOT_ENDED = {"ended_by": None, "ended_by_code": None, "ended_by_detail": None}


class PolicyNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("policy")
        self._rig, self._programs = self.settings.load_rig(), load_programs(self.settings)
        self._program = program = next(iter(self._programs.values()))
        about = ParameterDescriptor(description="the hash of the loaded checkpoint to run next")
        self.declare_parameter("checkpoint", next(iter(self._programs)), about)
        cameras = {camera for loaded in self._programs.values() for camera in loaded.cameras}
        self._worker = ThreadPoolExecutor(1)  # Heartbeats continue during inference.
        self._inference: Future[np.ndarray] | None = None
        self._rollout: Rollout | None = None
        self._seen: Observation | None = None
        self._seen_wall_s, self._interruptions, self._beating = -math.inf, 0, False
        self._arm, self._sender = ArmClient(self), ChunkSender(self)
        self._observer = Observer(
            self, CompressedImage, wire.image_topic(MAIN), self._on_frame, sorted(cameras - {MAIN})
        )
        self._publish_status = self.status_publisher("policy/status")
        self._status: dict[str, Any] = {"rollout": 0, "slowest_s": 0.0}
        self._note(None)
        self._preview: Future[None] | None = None
        if not self.settings.compare_policies:  # In a comparison, nothing may say which one runs.
            self._status |= {"run": program.name, "view": program.view}
            self._status |= {"execution": dataclasses.asdict(program.execution)}
        self._report(state="starting", latency_s=None, problem=None, **_NOT_ENDED)
        self.serve("start", self._start)
        self.serve("stop", self._stop)
        self.create_timer(0.25, self._watch_the_camera)
        if status_of(program.policy) and self.settings.standalone_policy and not self.settings.fast:
            self.create_timer(_PREVIEW_PERIOD_S, self._look_while_idle)
        self.run_script(self._warm_up, ends_node=False)

    def _report(self, **changes: Any) -> None:
        self._status |= changes
        self._publish_status(**self._status)

    def _warm_up(self) -> None:
        settings, program = self.settings, self._program
        self._arm.wait_until_ready()
        self.wait_for("the camera", lambda: self._seen and self._sender.is_connected, math.inf)
        for loaded in self._programs.values():
            history = [self._seen] * loaded.policy.history
            try:
                self._worker.submit(self._infer, loaded, history).result()
            except PolicyFault as fault:
                self.warn(f"the first prediction of {loaded.name} was ended by {fault}.")
        if not self._status["rollout"]:
            self._report(state="idle")
        if not settings.standalone_policy:
            return
        latency_s = self._status["latency_s"]
        pace = "" if latency_s is None else f", {latency_s * 1000:.0f} ms a prediction"
        self.say(f"Loaded {program.name}: {program.execution.mode}{pace}.")
        if settings.simulated and not settings.wait:  # Only a person starts a real arm.
            self._arm.home()
            if program.scene:
                reset_simulator(self, program.scene)
            self.call("policy/start")
        else:
            self.say("Set the scene, go to the start pose, and then start it from the console.")

    def _infer(self, program: Program, history: list[Any]) -> np.ndarray:
        started_s = time.monotonic()
        try:
            actions = act(program.policy, history)
        finally:
            self._note(status_of(program.policy))
        latency_s, oldest_s = time.monotonic() - started_s, self._rig.limits.chunk_age_s
        problem = program.execution.latency_problem(latency_s, program.horizon, oldest_s)
        self._status["latency_s"] = round(latency_s, 4)
        self._status["slowest_s"] = max(self._status["slowest_s"], round(latency_s, 4))
        blind = len(self._programs) > 1 and self._status["rollout"]  # A warning would unblind.
        if not (self.settings.fast or blind):
            if problem and not self._status["problem"]:
                self.warn(problem)
            self._status["problem"] = problem  # It lasts only while predictions are slow.
        return actions

    def _note(self, status: Status | None) -> None:
        if status is None or self.settings.compare_policies:
            status = Status()
        self._status |= {"keypoints": status.marks, "done": status.done}
        self._status |= {"doubt": status.reason, "doubt_code": status.code}

    def _look_while_idle(self) -> None:
        """Shows the operator what a rollout would go for, before it is started."""

        def look(program: Program, seen: Observation) -> None:
            program.policy.reset()
            act(program.policy, [seen])
            self._note(status_of(program.policy))

        if self._status["state"] == "idle" and self._seen and not self._is_previewing():
            self._report()
            self._preview = self._worker.submit(look, self._program, self._seen)

    def _is_previewing(self) -> bool:
        return self._preview is not None and not self._preview.done()

    def _start(self) -> str:
        choice, seen = self.get_parameter("checkpoint").value, self._seen
        require(  # A second node would get the same call, and the arm would follow both in turn.
            self.count_publishers(wire.POLICY_CHUNK) == 1,
            "Another policy node is on this ROS domain. End one of the two.",
        )
        require(self._rollout is None, "The policy is running already.")
        require(choice in self._programs, "The parameter checkpoint names none that is loaded.")
        self._program = program = self._programs[choice]
        require(self._arm.is_free, f"The arm is not free: it is {self._arm.status.mode}.")
        if seen is None or self._camera_is_silent():
            raise IwrError("No frames are coming. Check the cameras.")
        if program.demo is not None and not self.settings.simulated:
            off_m = math.dist(seen.measured.position, program.demo.states[0, :3])
            require(
                off_m < _REPLAY_START_M,
                f"The arm is {off_m * 1000:.0f} mm from the demo's start. Move it there.",
            )
        self._worker.submit(program.policy.reset)  # It queues behind any unfinished inference.
        self._rollout = start_rollout(
            program.execution, program.policy.history, program.step_limit, self._rig.lag_s
        )
        self._inference, self._beating = None, False
        self._interruptions = self._arm.status.interruptions
        number, self._status["slowest_s"] = self._status["rollout"] + 1, 0.0
        self._report(
            state="running", rollout=number, started_s=None, ended_s=None, steps=0, **_NOT_ENDED
        )
        return f"Rollout {number} has started."

    def _stop(self) -> str:
        self._end(Ending("operator"))
        return "The policy is idle."

    def _camera_is_silent(self) -> bool:
        return not self.settings.fast and time.monotonic() - self._seen_wall_s > _CAMERA_SILENCE_S

    def _watch_the_camera(self) -> None:
        """Ends the rollout, so that the arm does not move again by itself when frames return."""
        if self._camera_is_silent():
            self._end(Ending("sensors_silent"))

    def _on_frame(self, seen: Observation, _: CompressedImage) -> None:
        seen = dataclasses.replace(seen, holds=(arm := self._arm.status).holds)
        self._seen, self._seen_wall_s = seen, time.monotonic()
        if arm.interruptions != self._interruptions:
            self._end(Ending.of_interruption(arm))
        if (rollout := self._rollout) is None:
            return
        try:
            # The first frame only starts the heartbeat, so that the fast clock waits from the next.
            if self._beating and not self._is_previewing():
                self._advance(rollout, seen)
        except PolicyFault as fault:
            self._end(fault.ending)
            return
        self._beating = True
        if rollout.finished:
            self._end(Ending("step_limit"))
        else:  # With no frames there is no heartbeat, so a dead camera holds the arm.
            self._sender.heartbeat(seen.time_s + self._rig.frame_s)

    def _advance(self, rollout: Rollout, seen: Observation) -> None:
        fast = self.settings.fast
        self._status["started_s"] = self._status["started_s"] or seen.time_s
        if history := rollout.observe(seen):
            self._inference = self._worker.submit(self._infer, self._program, history)
        if self._inference is not None and (fast or self._inference.done()):
            actions, self._inference = self._inference.result(), None
            start_s = seen.time_s + self.settings.delay if fast else self._observer.now_s
            self._sender.send(rollout.plan(actions, start_s))
            self._report(steps=rollout.steps)

    def _end(self, ending: Ending) -> None:
        (rollout, seen), self._rollout = (self._rollout, self._seen), None
        if rollout is None or seen is None:
            return
        self._sender.release(seen)
        started_s = self._status["started_s"] or seen.time_s
        self._report(
            state="idle",
            started_s=started_s,
            ended_s=seen.time_s,
            ended_by=str(ending),
            ended_by_code=ending.code,
            ended_by_detail=ending.detail,
            steps=rollout.steps,
        )
        if self.settings.standalone_policy:
            error = self._program.replay_error(rollout.path) if rollout.path else ""
            self.say(
                f"Rollout {self._status['rollout']} was ended by {ending}, "
                f"after {rollout.steps} steps. {error}".rstrip()
            )

    def close(self) -> None:
        self._end(Ending("shutdown"))
        self._worker.shutdown()


def main() -> None:
    run_node("policy", PolicyNode)


if __name__ == "__main__":
    main()
