"""Runs a trained policy: frames and the arm's state in, chunks out."""

import math
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import torch
from sensor_msgs.msg import CompressedImage

from iwr.node import IwrNode, run_node
from iwr.peers import ArmStatus, ChunkSender, Observer
from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import cores
from iwr_core.evaluation.log import STEP_LIMIT
from iwr_core.pipeline.runs import find_run
from iwr_core.policy.inference import load_policy
from iwr_core.robot import wire
from iwr_core.robot.execution import Rollout
from iwr_core.robot.observation import Observation


class PolicyNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("policy")
        settings = self.settings
        self._task, self._rig = settings.load_task(), settings.load_rig()
        torch.set_num_threads(max(1, cores() // 2))  # The arm's loop must never wait for a core.
        run = find_run(settings.policy, self._task.name, settings.folder)
        self._policy = load_policy(run, settings.device)
        self._policy.checkpoint.warn_if_foreign(self._rig)
        self._worker = ThreadPoolExecutor(1)  # Heartbeats go on while it thinks.
        self._thought: Future[np.ndarray] | None = None
        self._rollout: Rollout | None = None
        self._seen: Observation | None = None
        self._started_s: float | None = None
        self._announced = False
        self._number = self._interruptions = 0
        self._arm, self._sender = ArmStatus(self), ChunkSender(self)
        self._observer = Observer(self, CompressedImage, wire.IMAGE, self._on_frame)
        self._publish_status = self.status_publisher("policy/status")
        self._publish_status(state="starting", rollout=0)
        self.serve("start", self._start)
        self.serve("stop", self._stop)
        self.say(f"Loaded {run}")
        self.run_script(self._get_ready, ends_node=False)

    def _get_ready(self) -> None:
        self._arm.wait_until_ready()
        self.wait_for("the camera", lambda: self._seen and self._sender.heard, math.inf)
        if not self._number:
            self._publish_status(state="idle", rollout=0)
        if self.settings.graph != "deploy":
            return
        if self.settings.simulated and not self.settings.wait:  # A real arm needs a person's word.
            self._arm.home()
            self.call("policy/start")
        else:
            self.say("To run it: iwr call arm/home, and then iwr call policy/start")

    def _start(self) -> str:
        require(self._rollout is None, "The policy is running already.")
        require(self._arm.mode == "holding", f"The arm is not free: it is {self._arm.mode}.")
        require(self._seen, f"No frame has come on {wire.IMAGE}. Check the camera.")
        self._worker.submit(self._policy.reset)  # After any thought left from the last rollout.
        execution = self._policy.checkpoint.config.execution
        self._rollout = Rollout(execution, self._policy.history, self._task.step_limit)
        self._number, self._interruptions = self._number + 1, self._arm.interruptions
        self._thought, self._started_s, self._announced = None, None, False
        self._publish_status(state="running", rollout=self._number)
        return f"Rollout {self._number} has started."

    def _stop(self) -> str:
        self._end("the stop service")
        return "The policy is idle."

    def _on_frame(self, seen: Observation, _: CompressedImage) -> None:
        self._seen = seen
        if self._rollout is not None and self._arm.interruptions != self._interruptions:
            self._end(self._arm.reason or "a take-over or homing")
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
        self._started_s = self._started_s or seen.time_s
        if history := rollout.observe(seen):
            self._thought = self._worker.submit(self._policy.act, history)
        if self._thought is not None and (self.settings.fast or self._thought.done()):
            actions, self._thought = self._thought.result(), None
            start_s = (
                seen.time_s + self.settings.delay if self.settings.fast else self._observer.now_s
            )
            self._sender.send(rollout.plan(actions, start_s))

    def _end(self, cause: str) -> None:
        if self._rollout is None or self._seen is None:
            return
        steps, self._rollout = self._rollout.steps, None
        self._sender.sign_off(self._seen)
        self._publish_status(
            state="idle",
            rollout=self._number,
            started_s=self._started_s or self._seen.time_s,
            ended_s=self._seen.time_s,
            ended_by=cause,
            steps=steps,
        )
        if self.settings.graph == "deploy":
            self.say(f"Rollout {self._number} was ended by {cause}, after {steps} steps.")
            self.say("For another: iwr call arm/home, sim/reset and policy/start, in turn.")

    def close(self) -> None:
        self._end("the end of the graph")
        self._worker.shutdown()


if __name__ == "__main__":
    run_node("policy", PolicyNode)
