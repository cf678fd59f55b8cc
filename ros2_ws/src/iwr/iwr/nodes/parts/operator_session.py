"""An evaluation that a person runs: they set each scene, start and end each trial, and score it.

No status or message here depends on which policy runs next, so the operator stays blind.
"""

import dataclasses
import functools
import json
import math
import queue
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from iwr.nodes.parts.trials import TrialResult, TrialRunner
from iwr.ros.node import STREAM, IwrNode
from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import write_atomically
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entries import Practice, Start, Verdict
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.evaluation.folder import photo_scene
from iwr_core.evaluation.log import Trial, TrialLog

# The services that each phase answers.
_SERVICES = {
    "home": ("next",),
    "photo": ("next", "retake"),
    "ready": ("next", "practice", "retake"),
    "running": ("next",),
    "finish": ("next",),
}
_NOT_FREE = {
    "waiting": "The arm is not connected yet.",
    "teleop": "Someone is driving the arm. Let go of the grip or the keys.",
    "policy": "The policy still has the arm. Try again in a moment.",
    "homing": "The arm is still on its way.",
    "stopped": "The arm is stopped. Resume it first.",
}
_SHORTEST_TRIAL_S = 1.0  # A key that is pressed twice must not end what it has just started.
_DRIFT_PERIOD_S = 1.0
_DRIFT_FIX = "Find similar scenes offers the first demo, to put it back by."


class OperatorSession:
    def __init__(
        self, node: IwrNode, evaluation: Evaluation, trials: TrialRunner, show: Callable[..., None]
    ) -> None:
        self._node, self._evaluation, self._trials, self._show = node, evaluation, trials, show
        self._folder, self._arm = evaluation.folder, trials.arm
        self._inbox: queue.SimpleQueue[tuple[str, str] | dict[str, Any]] = queue.SimpleQueue()
        self._phase, self._since_s, self._notice = "loading", 0.0, ""
        self._label = ""  # The label of the latest trial.
        self._homed: int | None = None  # The arm's count of interruptions when it reached home.
        self._laid_out: int | None = None
        self._drift = -math.inf, ""  # When the drift was last measured, and its warning.
        self._taken: list[int] = []  # Photos that no trial has used yet, which may be retaken.
        for request in ("next", "practice", "retake"):
            node.serve(request, functools.partial(self._on_request, request))
        node.create_subscription(String, "evaluator/verdict", self._on_verdict, STREAM)

    def _on_request(self, request: str) -> str:
        phase = self._phase
        require(request in _SERVICES.get(phase, ()), "That does nothing just now.")
        if phase == "running":
            require(time.monotonic() - self._since_s > _SHORTEST_TRIAL_S, "It has only just begun.")
        elif request == "retake":
            require(self._taken, "No photo has been taken since the last trial.")
        elif phase != "finish":
            require(self._arm.is_free, _NOT_FREE.get(self._arm.status.mode, ""))
            require(phase == "home" or self._trials.bag.frame(), "A camera sends nothing.")
        self._phase = "busy"
        if phase != "running":  # A running trial ends as soon as the phase changes.
            self._inbox.put((phase, request))
        return ""

    def _on_verdict(self, message: String) -> None:
        try:
            verdict = json.loads(message.data)
        except (ValueError, RecursionError):
            verdict = None
        if not isinstance(verdict, dict):
            return
        if self._phase != "running":
            self._inbox.put(verdict)
        elif verdict.get("label") == self._label and not self._is_a_second_press(verdict):
            self._inbox.put(verdict)
            self._phase = "busy"  # A score also ends the trial.

    def _is_a_second_press(self, verdict: dict[str, Any]) -> bool:
        """The controller's button that starts a trial also scores a success."""
        is_success = verdict.get("reached") == len(self._evaluation.plan.task.stages)
        return is_success and time.monotonic() - self._since_s <= _SHORTEST_TRIAL_S

    def run(self, log: TrialLog) -> None:
        """Returns when every trial is scored, and the operator has asked for the results."""
        self._log = log
        while True:
            starts = schedule.pending(log)
            unscored = [trial for trial in log.trials.values() if not trial.verdicts]
            try:
                if unscored:
                    self._score(unscored[0])
                elif not starts:
                    if self._ask("finish"):
                        return
                elif not self._is_at_start():
                    self._go_home()
                elif condition := self._without_a_photo():
                    self._photograph(condition)
                else:
                    self._offer(starts[0])
            except IwrError as error:
                if self._trials.bag.recording:
                    raise  # A trial is running. Ending the graph makes the arm hold still.
                self._notify(str(error))

    def _notify(self, notice: str) -> None:
        self._notice = notice
        self._node.warn(notice)

    def _enter(self, phase: str, **details: Any) -> None:
        scored = [trial for trial in self._log.trials.values() if trial.verdicts]
        last = dataclasses.asdict(scored[-1].verdict) if scored and scored[-1].scored else None
        last_end = scored[-1].end if last else None
        self._phase, self._since_s = phase, time.monotonic()
        self._show(
            phase,
            notice=self._notice or (self._why_repeated() if phase in ("home", "ready") else ""),
            last=last,
            corrected=bool(last and len(scored[-1].verdicts) > 1),
            last_forfeited=bool(last_end and last_end.forfeited),
            retake=bool(self._taken),
            **details,
        )

    def _why_repeated(self) -> str:
        """Says why the next trial is a repeat, if its last attempt was voided."""
        numbers = [start.number for start in schedule.pending(self._log)[:1]]
        tried = [trial for trial in self._log.trials.values() if trial.start.number in numbers]
        return _voided(tried[-1].verdict) if tried and tried[-1].void else ""

    def _ask(self, phase: str, until: Callable[[], object] = bool, **details: Any) -> str | None:
        """Waits for the operator's request. Returns None if `until` or a verdict came first."""
        self._enter(phase, **details)
        self._node.wait_for("the operator", lambda: not self._inbox.empty() or until(), math.inf)
        self._phase = "busy"
        if self._inbox.empty():
            return None
        self._notice, message = "", self._inbox.get()
        if isinstance(message, tuple):  # A request counts only in the phase in which it was made.
            return message[1] if message[0] == phase else None
        self._judge(message)
        return None

    def _judge(self, message: dict[str, Any]) -> None:
        trial = self._log.trials.get(str(message.get("label")))
        # A second verdict that is not marked as a correction is a key that was pressed twice.
        if message.pop("corrects", False) or not (trial and trial.verdicts):
            verdict = self._log.judge(build(Verdict, message))
            self._node.say(f"Trial {verdict.label}: {verdict}")

    def _is_at_start(self) -> bool:
        return self._homed == self._arm.status.interruptions

    def _go_home(self) -> None:
        if self._ask("home") == "next":
            self._enter("homing")
            self._arm.home()
            self._homed, self._laid_out = self._arm.status.interruptions, None

    def _lay_out(self, condition: int) -> None:
        if self._laid_out != condition:
            self._trials.lay_out(condition)
            self._laid_out = condition

    def _tasks_photo(self, condition: int) -> Path:
        plan = self._evaluation.plan
        folder = self._evaluation.workspace.conditions(plan.task.name)
        folder = folder / f"simulated-{plan.seed}" if plan.simulated else folder
        return folder / self._folder.photo(condition).name

    def _without_a_photo(self) -> int | None:
        """Returns a condition that needs a new photo. The rest are copied, so as not to change."""
        for condition in range(1, schedule.conditions(self._log) + 1):
            if not (own := self._folder.photo(condition)).is_file():
                photo = self._tasks_photo(condition)
                if not photo.is_file() or photo_scene(photo) in self._evaluation.trained:
                    return condition
                write_atomically(own, photo.read_bytes())
        return None

    def _photograph(self, condition: int) -> None:
        self._lay_out(condition)
        request = self._ask("photo", lambda: not self._is_at_start(), condition=condition)
        if request == "retake":
            self._retake()
        elif request == "next" and (frame := self._trials.bag.frame()):
            write_atomically(self._tasks_photo(condition), frame)
            self._taken.append(condition)

    def _retake(self) -> None:
        condition = self._taken.pop()
        self._tasks_photo(condition).unlink(missing_ok=True)
        self._folder.photo(condition).unlink(missing_ok=True)

    def _offer(self, start: Start) -> None:
        self._lay_out(start.condition)
        warning = self._drift_warning()
        request = self._ask(
            "ready",
            lambda: not self._is_at_start() or self._drift_warning() != warning,
            label=start.label,
            condition=start.condition,
            drift=warning,
        )
        if request == "retake":
            self._retake()
        elif request and not self._is_at_start():
            self._notify("The arm has been moved, so the trial did not start.")
        elif request and (absent := self._evaluation.absent_server()):
            self._notify(absent)
        elif request == "practice":
            self._practise(start.condition)
        elif request == "next":
            self._run(dataclasses.replace(start, drift=self._trials.drift()))

    def _drift_warning(self) -> str:
        if time.monotonic() - self._drift[0] > _DRIFT_PERIOD_S:
            warning = drift.warning if (drift := self._trials.drift()) else ""
            self._drift = time.monotonic(), warning and f"{warning} {_DRIFT_FIX}"
        return self._drift[1]

    def _practise(self, condition: int) -> None:
        """Runs a random one of the policies, so that practice reveals nothing of the next trial."""
        label = f"practice-{self._log.practices + 1}"
        self._roll_out(
            Practice(label=label), secrets.choice(list(self._evaluation.policies)), condition
        )
        while not self._inbox.empty():
            self._inbox.get()
        self._notice = "That was practice, and is not scored."

    def _run(self, start: Start) -> None:
        self._taken.clear()
        result = self._roll_out(start, start.policy, start.condition)
        void = [Verdict(label=start.label, void=result.fault)] if result.fault else []
        self._log.append(result.end, *void)
        trial = self._log.trials[start.label]
        if result.fault:
            self._notify(_voided(trial.verdict))
        try:
            while not self._inbox.empty():  # It may hold the verdict that ended the trial.
                if isinstance(message := self._inbox.get(), dict):
                    self._judge(message)
        except IwrError as error:
            self._notify(str(error))
        # The operator can score it while the video is made.
        self._enter("saving" if trial.verdicts else "scoring", **self._about(trial))
        self._evaluation.save_video(start.label, result.frames)

    def _roll_out(self, entry: Start | Practice, policy: str, condition: int) -> TrialResult:
        self._homed, self._label = None, entry.label
        self._trials.record(entry.label)
        self._log.append(entry)
        practice = isinstance(entry, Practice)  # Any other trial may be scored while it runs.
        about = {"label": entry.label, "condition": condition, "practice": practice}
        self._enter("running", takes_score=not practice, **about)
        result = self._trials.run(entry.label, policy, lambda: self._phase != "running")
        self._phase = "busy"
        return result

    def _about(self, trial: Trial) -> dict[str, Any]:
        about = {"label": trial.label, "condition": trial.start.condition}
        keys = "ended_by", "ended_by_code", "forfeited", "default_failure"
        ending = {key: getattr(trial.end, key) for key in keys if trial.end}
        return about | ending | {"takes_score": not trial.verdicts}

    def _score(self, trial: Trial) -> None:
        filmed = self._folder.video(trial.label).is_file()
        self._ask("scoring", filmed=filmed, **self._about(trial))


def _voided(verdict: Verdict) -> str:
    return f"Trial {verdict.label} is void, and runs again: {str(verdict.void).rstrip('.')}."
