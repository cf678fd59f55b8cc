"""Runs numbered trials through the policy and arm nodes, and scores them by the simulator."""

import math
from typing import Any

from sensor_msgs.msg import CompressedImage

from iwr.node import STREAM, IwrNode, run_node
from iwr.peers import ArmStatus, reset_simulator
from iwr.settings import Settings
from iwr_core.evaluation.log import SUCCESS, Trial
from iwr_core.evaluation.statistics import Score
from iwr_core.pipeline.evaluation import Evaluation, Frame
from iwr_core.pipeline.runs import find_run
from iwr_core.policy.checkpoint import Checkpoint
from iwr_core.robot import wire
from iwr_core.robot.observation import MAIN


class EvaluatorNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("evaluator")
        self._evaluation = planned_evaluation(self.settings)
        self._frames: list[Frame] = []
        self._progress: dict[str, Any] = {"scene": ""}
        self._policy: dict[str, Any] = {}
        self._arm = ArmStatus(self)
        self.create_subscription(CompressedImage, wire.image_topic(MAIN), self._on_frame, STREAM)
        self.on_status("sim/progress", self._progress.update)
        self.on_status("policy/status", self._policy.update)
        self.run_script(self._evaluate, ends_node=True)

    def _on_frame(self, image: CompressedImage) -> None:
        self._frames.append(Frame(wire.seconds(image.header.stamp), bytes(image.data)))

    def _evaluate(self) -> None:
        evaluation, trials = self._evaluation, self.settings.trials
        with evaluation.open_log() as log:
            for number in range(1, trials + 1):
                if number not in log.trials:
                    log.append(trial := self._run_trial(number))
                    verdict = "success" if trial.success else f"failed, ended by {trial.ended_by}"
                    self.say(f"Trial {number} of {trials}: {verdict} at {trial.duration_s:.1f} s")
            summary = evaluation.summarise(log, trials)
        self.say(f"Videos and the trial log: {evaluation.folder}")
        self.say(f"Simulated score: {Score(summary['successes'], trials)}")

    def _run_trial(self, number: int) -> Trial:
        scene = self._evaluation.scene(number)
        self.wait_for("the policy", lambda: self._policy.get("state") == "idle")
        if self._arm.mode == "stopped" and self._arm.reason != wire.STOPPED_ON_REQUEST:
            self.call("arm/resume")  # The policy caused it, and the simulator has no person to ask.
            self.wait_for("the arm", lambda: self._arm.mode != "stopped")
        self._arm.home()
        reset_simulator(self, scene)
        self.wait_for("the new scene", lambda: self._progress["scene"] == scene)
        self._frames, hits, rollout = [], self._arm.limit_hits, self._policy["rollout"] + 1

        def over() -> bool:
            return (self._policy["rollout"], self._policy["state"]) == (rollout, "idle")

        self.call("policy/start")
        self.wait_for(
            "the trial's end", lambda: over() or self._progress["first_success_s"], math.inf
        )
        self.call("policy/stop")
        self.wait_for("the policy to stop", over)
        started_s, ended_s, ended_by = (
            self._policy[k] for k in ("started_s", "ended_s", "ended_by")
        )
        self.wait_for(
            "the trial's last frame",
            lambda: (
                self._frames and min(self._progress["time_s"], self._frames[-1].time_s) >= ended_s
            ),
        )
        # By robot time, so that the verdict does not depend on which message came first.
        if (success_s := self._progress["first_success_s"] or math.inf) <= ended_s + 1e-3:
            ended_s, ended_by = success_s, SUCCESS
        frames = [f for f in self._frames if started_s - 0.05 <= f.time_s <= ended_s + 0.05]
        hits = self._arm.limit_hits - hits
        return self._evaluation.conclude(number, ended_by, hits, frames or self._frames[-1:])


def planned_evaluation(settings: Settings) -> Evaluation:
    task = settings.load_task()
    run = find_run(settings.policy, task.name, settings.folder)
    return Evaluation(
        workspace=settings.folder,
        run=run,
        execution=Checkpoint.read(run).execution(**settings.execution_choices),
        task=task,
        rig=settings.load_rig(),
        seed=settings.seed,
        over_ros=True,
        delay_s=settings.delay if settings.fast else None,
    )


if __name__ == "__main__":
    run_node("evaluator", EvaluatorNode)
