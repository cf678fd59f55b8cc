"""Runs a policy: frames and the arm's state in, chunks out."""

import dataclasses
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from sensor_msgs.msg import CompressedImage

from iwr.node import IwrNode, run_node
from iwr.peers import ArmStatus, ChunkSender, Observer, reset_simulator
from iwr.programs import Program, load_programs
from iwr_core.common.errors import IwrError, require
from iwr_core.evaluation.entries import STEP_LIMIT
from iwr_core.robot import wire
from iwr_core.robot.execution import Rollout, start_rollout
from iwr_core.robot.observation import MAIN, Observation

_CAMERA_SILENCE_S = 1.0
_REPLAY_START_M = 0.03


class PolicyNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("policy")
        self._rig, self._programs = self.settings.load_rig(), load_programs(self.settings)
        self._program = program = next(iter(self._programs.values()))
        about = ParameterDescriptor(description="the hash of the loaded checkpoint to run next")
        self.declare_parameter("checkpoint", next(iter(self._programs)), about)
        cameras = {camera for loaded in self._programs.values() for camera in loaded.cameras}
        self._worker = ThreadPoolExecutor(1)  # Heartbeats go on while it thinks.
        self._thought: Future[np.ndarray] | None = None
        self._rollout: Rollout | None = None
        self._seen: Observation | None = None
        self._seen_wall_s, self._interruptions, self._announced = -math.inf, 0, False
        self._arm, self._sender = ArmStatus(self), ChunkSender(self)
        self._observer = Observer(
            self, CompressedImage, wire.image_topic(MAIN), self._on_frame, sorted(cameras - {MAIN})
        )
        self._publish_status = self.status_publisher("policy/status")
        self._status: dict[str, Any] = {"rollout": 0, "slowest_s": 0.0}
        if self.settings.graph != "evaluate":  # There, nothing may say which policy runs.
            self._status |= {"run": program.name, "view": program.view}
            self._status |= {"execution": dataclasses.asdict(program.execution)}
        self._report(state="starting", latency_s=None, problem=None, ended_by=None)
        self.serve("start", self._start)
        self.serve("stop", self._stop)
        self.create_timer(0.25, self._watch_the_camera)
        self.run_script(self._get_ready, ends_node=False)

    def _report(self, **changes: Any) -> None:
        self._status |= changes
        self._publish_status(**self._status)

    def _get_ready(self) -> None:
        settings, program = self.settings, self._program
        self._arm.wait_until_ready()
        self.wait_for("the camera", lambda: self._seen and self._sender.heard, math.inf)
        for loaded in self._programs.values():
            self._worker.submit(self._think, loaded, [self._seen] * loaded.actor.history).result()
        if not self._status["rollout"]:
            self._report(state="idle")
        if settings.graph != "deploy":
            return
        self.say(
            f"Loaded {program.name}: {program.execution.mode}, "
            f"{self._status['latency_s'] * 1000:.0f} ms a prediction."
        )
        if settings.simulated and not settings.wait:  # A real arm needs a person's word.
            self._arm.home()
            if program.scene:
                reset_simulator(self, program.scene)
            self.call("policy/start")
        else:
            self.say("Set the scene, go to the start pose, and then start it from the console.")

    def _think(self, program: Program, history: list[Any]) -> np.ndarray:
        started_s = time.monotonic()
        actions = program.actor.act(history)
        latency_s, oldest_s = time.monotonic() - started_s, self._rig.limits.chunk_age_s
        problem = program.execution.latency_problem(latency_s, program.horizon, oldest_s)
        self._status["latency_s"] = round(latency_s, 4)
        self._status["slowest_s"] = max(self._status["slowest_s"], round(latency_s, 4))
        telling = len(self._programs) > 1 and self._status["rollout"]  # of which one is running
        if problem and not (self.settings.fast or self._status["problem"] or telling):
            self.warn(problem)
            self._status["problem"] = problem
        return actions

    def _start(self) -> str:
        choice, seen = self.get_parameter("checkpoint").value, self._seen
        require(  # It would hear the same call, and the arm would follow both in turn.
            self.count_publishers(f"{wire.NAMESPACE}/{wire.POLICY_CHUNK}") == 1,
            "Another policy node is on this ROS domain. End one of the two.",
        )
        require(self._rollout is None, "The policy is running already.")
        require(choice in self._programs, "The parameter checkpoint names none that is loaded.")
        self._program = program = self._programs[choice]
        require(self._arm.mode == "holding", f"The arm is not free: it is {self._arm.mode}.")
        if seen is None or self._camera_is_silent():
            raise IwrError("No frames are coming. Check the cameras.")
        if program.demo is not None and not self.settings.simulated:
            off_m = math.dist(seen.measured.position, program.demo.states[0, :3])
            require(
                off_m < _REPLAY_START_M,
                f"The arm is {off_m * 1000:.0f} mm from the demo's start. Move it there.",
            )
        self._worker.submit(program.actor.reset)  # After any thought left from the last rollout.
        self._rollout = start_rollout(
            program.execution, program.actor.history, program.step_limit, self._rig.lag_s
        )
        self._thought, self._interruptions, self._announced = None, self._arm.interruptions, False
        number, self._status["slowest_s"] = self._status["rollout"] + 1, 0.0
        self._report(
            state="running", rollout=number, started_s=None, ended_s=None, ended_by=None, steps=0
        )
        return f"Rollout {number} has started."

    def _stop(self) -> str:
        self._end("the operator")
        return "The policy is idle."

    def _camera_is_silent(self) -> bool:
        return not self.settings.fast and time.monotonic() - self._seen_wall_s > _CAMERA_SILENCE_S

    def _watch_the_camera(self) -> None:
        """The arm is holding by now. It must not set off again unasked when the frames return."""
        if self._camera_is_silent():
            self._end(wire.BLIND)

    def _on_frame(self, seen: Observation, _: CompressedImage) -> None:
        seen = dataclasses.replace(seen, holds=self._arm.holds)
        self._seen, self._seen_wall_s = seen, time.monotonic()
        if self._arm.interruptions != self._interruptions:
            self._end(self._arm.interrupted_by)
        if (rollout := self._rollout) is None:
            return
        try:
            # The first frame only starts the heartbeat, so that the fast clock waits from the next.
            if self._announced:
                self._advance(rollout, seen)
        except IwrError as error:
            self._end(str(error))
            return
        self._announced = True
        if rollout.finished:
            self._end(STEP_LIMIT)
        else:  # With no frames there is no heartbeat, so a dead camera holds the arm.
            self._sender.beat(seen.time_s + self._rig.frame_s)

    def _advance(self, rollout: Rollout, seen: Observation) -> None:
        fast = self.settings.fast
        self._status["started_s"] = self._status["started_s"] or seen.time_s
        if history := rollout.observe(seen):
            self._thought = self._worker.submit(self._think, self._program, history)
        if self._thought is not None and (fast or self._thought.done()):
            actions, self._thought = self._thought.result(), None
            start_s = seen.time_s + self.settings.delay if fast else self._observer.now_s
            self._sender.send(rollout.plan(actions, start_s))
            self._report(steps=rollout.steps)

    def _end(self, cause: str) -> None:
        (rollout, seen), self._rollout = (self._rollout, self._seen), None
        if rollout is None or seen is None:
            return
        self._sender.sign_off(seen)
        started_s = self._status["started_s"] or seen.time_s
        self._report(
            state="idle",
            started_s=started_s,
            ended_s=seen.time_s,
            ended_by=cause,
            steps=rollout.steps,
        )
        if self.settings.graph == "deploy":
            verdict = self._program.verdict(rollout.path) if rollout.path else ""
            self.say(
                f"Rollout {self._status['rollout']} was ended by {cause}, "
                f"after {rollout.steps} steps. {verdict}".rstrip()
            )

    def close(self) -> None:
        self._end("the end of the graph")
        self._worker.shutdown()


if __name__ == "__main__":
    run_node("policy", PolicyNode)
