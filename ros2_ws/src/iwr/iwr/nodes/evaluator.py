"""Runs an evaluation's trials through the policy and arm nodes, and writes its log and report."""

import dataclasses
import math
from typing import Any

from iwr.node import IwrNode, run_node
from iwr.operated import Operated
from iwr.pulse import send_pulses
from iwr.trials import STOPPED_BY_A_PERSON, Trials, planned_evaluation
from iwr_core.common.errors import require
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entries import FAILURES, SUCCESS, Failure, Start, Verdict
from iwr_core.evaluation.log import TrialLog
from iwr_core.pipeline.evaluation import conclude
from iwr_core.robot import wire
from iwr_core.robot.arm import TAKE_OVER

_BY_A_PERSON = (STOPPED_BY_A_PERSON, TAKE_OVER, "homing", "the operator")
_MOST_VOIDS = 10  # in a row, with nobody there to mend the rig


class EvaluatorNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("evaluator")
        send_pulses(self)
        self._evaluation = evaluation = planned_evaluation(self.settings)
        self._trials = Trials(self, evaluation)
        self._publish_status = self.status_publisher("evaluator/status")
        by_hand = evaluation.plan.scorer == "operator"
        self._operated = Operated(self, evaluation, self._trials, self._show) if by_hand else None
        self.run_script(self._evaluate, ends_node=True)

    def _show(self, phase: str, **details: Any) -> None:
        log, plan = self._log, self._log.plan
        total = schedule.conditions(log) * len(plan.policies)
        self._publish_status(
            phase=phase,
            name=self._evaluation.folder.name,
            scorer=plan.scorer,
            blind=plan.blind,
            unblinded=bool(log.unblindings),
            success=plan.task.success,
            stages=plan.task.stages,
            failures=FAILURES,
            conditions=plan.trials,
            scored=total - len(schedule.pending(log)),
            total=total,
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
            if self._operated:
                self._operated.run(log)
            else:
                self._run_unattended(log)
            self._show("reporting")
            lines = conclude(folder, log).lines()
        for line in (f"Report: {folder.report}", *lines):
            self.say(line)
        self._show("done", results=lines)
        if self._operated:  # They may still want the page, to read the report or park the arm.
            self.say("Ctrl-C ends the graph.")
            self.wait_for("Ctrl-C", bool, math.inf)

    def _run_unattended(self, log: TrialLog) -> None:
        voids = 0
        while starts := schedule.pending(log):
            verdict = self._run_trial(log, starts[0])
            end = log.trials[verdict.label].end
            assert end is not None
            how = f", ended by {end.ended_by}" if verdict.failure else ""
            self.say(f"Trial {verdict.label}: {verdict}{how} at {end.duration_s:.1f} s")
            voids = voids + 1 if verdict.void else 0
            require(
                voids < _MOST_VOIDS,
                f"{voids} trials in a row were void. On a busy machine, add fast:=true.",
            )

    def _run_trial(self, log: TrialLog, start: Start) -> Verdict:
        trials, arm, label = self._trials, self._trials.arm, start.label
        self._show("homing", label=label, condition=start.condition)
        if arm.mode == "stopped" and arm.reason != wire.STOPPED_ON_REQUEST:
            self.call("arm/resume")  # The policy caused it, and the simulator has no person to ask.
        self.wait_for("the arm", lambda: arm.mode not in ("stopped", "teleop"), math.inf)
        arm.home()
        trials.lay_out(start.condition)
        trials.record(label)
        log.append(dataclasses.replace(start, drift=trials.drift()))
        self._show("running", label=label, condition=start.condition)
        ran = trials.run(label, start.policy, lambda: trials.progress["first_success_s"])
        ended_by, progress = ran.end.ended_by, trials.progress
        if ran.fault or ended_by in _BY_A_PERSON:
            verdict = Verdict(label=label, void=ran.fault or f"it was ended by {ended_by}")
        else:
            reached = sum(time_s <= ran.ended_s + 1e-3 for time_s in progress["reached_s"])
            failure: Failure = "safety stop" if ran.end.forfeited else progress["failure"]
            verdict = self._evaluation.refereed(
                label, reached, None if ended_by == SUCCESS else failure
            )
        log.append(ran.end, verdict)
        self._evaluation.film(label, ran.frames)
        return verdict

    def close(self) -> None:
        self._trials.close()


if __name__ == "__main__":
    run_node("evaluator", EvaluatorNode)
