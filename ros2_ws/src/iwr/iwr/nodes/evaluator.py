"""Runs an evaluation's trials through the policy and arm nodes, and writes its log and report."""

import dataclasses
import math
from typing import Any, get_args

from iwr.nodes.parts.operator_session import OperatorSession
from iwr.nodes.parts.trials import TrialRunner, planned_evaluation
from iwr.ros.node import IwrNode, run_node
from iwr.ros.watchdog import send_heartbeats
from iwr_core.common.errors import require
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entries import FAILURES, Start, Verdict
from iwr_core.evaluation.evaluation import conclude
from iwr_core.evaluation.log import TrialLog
from iwr_core.robot.ending import ByAPerson, Failure

_MAX_VOIDS = 10  # An unattended evaluation gives up after this many void trials in a row.


class EvaluatorNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("evaluator")
        send_heartbeats(self)
        self._evaluation = evaluation = planned_evaluation(self.settings)
        self._trials = TrialRunner(self, evaluation)
        self._publish_status = self.status_publisher("evaluator/status")
        self._session = None
        if evaluation.plan.scorer == "operator":
            self._session = OperatorSession(self, evaluation, self._trials, self._show)
        self.run_script(self._evaluate, ends_node=True)

    def _show(self, phase: str, takes_score: bool = False, **details: Any) -> None:
        log, plan = self._log, self._log.plan
        total = schedule.conditions(log) * len(plan.policies)
        self._publish_status(
            phase=phase,
            name=self._evaluation.folder.name,
            scorer=plan.scorer,
            blind=plan.blind,
            unblinded=bool(log.unblindings),
            success=plan.task.rule,
            stages=plan.task.stages,
            failures=FAILURES,
            conditions=plan.trials,
            scored=total - len(schedule.pending(log)),
            total=total,
            takes_score=takes_score,
            **details,
        )

    def _evaluate(self) -> None:
        folder = self._evaluation.folder
        with self._evaluation.open_log() as self._log:
            log, left = self._log, len(schedule.pending(self._log))
            blind = log.plan.blind and not log.unblindings
            self.say(f"{'Blind evaluation' if blind else 'Evaluation'}: {folder.path}")
            self.say(f"Trials to go: {left}")
            self._show("loading")
            if left:
                self._trials.wait_until_loaded()
            if self._session:
                self._session.run(log)
            else:
                self._run_unattended(log)
            self._show("reporting")
            lines = conclude(folder, log, self.settings.folder).lines()
        for line in (f"Report: {folder.report}", *lines):
            self.say(line)
        self._show("done", results=lines)
        if self._session:  # The operator may still need the console, for the report or to park.
            self.say("Ctrl-C ends the graph.")
            self.wait_for("Ctrl-C", bool, math.inf)

    def _run_unattended(self, log: TrialLog) -> None:
        voids = 0
        while starts := schedule.pending(log):
            voids = voids + 1 if self._run_trial(log, starts[0]).void else 0
            require(
                voids < _MAX_VOIDS,
                f"{voids} trials in a row were void. On a busy machine, add fast:=true.",
            )

    def _run_trial(self, log: TrialLog, start: Start) -> Verdict:
        trials, arm, label = self._trials, self._trials.arm, start.label
        if absent := self._evaluation.absent_server():
            self.say(absent)
            self._show("waiting", notice=absent)
            self.wait_for("the server", lambda: not self._evaluation.absent_server(), math.inf, 0.5)
        self._show("homing", label=label, condition=start.condition)
        if arm.status.mode == "stopped" and not arm.is_stopped_on_request:
            self.call("arm/resume")  # The policy caused the stop, and no person is attending.
        self.wait_for("the arm", lambda: arm.status.mode not in ("stopped", "teleop"), math.inf)
        arm.home()
        trials.lay_out(start.condition)
        trials.record(label)
        log.append(dataclasses.replace(start, drift=trials.drift()))
        self._show("running", label=label, condition=start.condition)
        progress = trials.progress
        result = trials.run(
            label, start.policy, lambda: progress["first_success_s"] or progress["spoiled_s"]
        )
        end = result.end
        if result.fault or end.ended_by_code in get_args(ByAPerson):
            verdict = Verdict(label=label, void=result.fault or f"it was ended by {end.ended_by}")
        else:
            reached = sum(time_s <= result.ended_s + 1e-3 for time_s in progress["reached_s"])
            failure: Failure = progress["failure"] or "stalled"  # It may have succeeded too late.
            verdict = self._evaluation.simulator_verdict(end, reached, failure)
        log.append(end, verdict)
        self._evaluation.save_video(label, result.frames)
        how = f", ended by {end.ended_by}" if verdict.failure else ""
        self.say(f"Trial {label}: {verdict}{how} at {end.duration_s:.1f} s")
        return verdict

    def close(self) -> None:
        self._trials.close()


def main() -> None:
    run_node("evaluator", EvaluatorNode)


if __name__ == "__main__":
    main()
