"""An evaluation that a person runs: they set each scene, start and end each trial, and score it.

Nothing that is shown or said here depends on which policy is next.
"""

import dataclasses
import functools
import json
import math
import queue
import secrets
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from iwr.node import STREAM, IwrNode
from iwr.trials import Ran, Trials
from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entries import Practice, Start, Verdict
from iwr_core.evaluation.log import Trial, TrialLog
from iwr_core.pipeline.evaluation import Evaluation

# The services that each phase answers.
_WORDS = {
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


class Operated:
    def __init__(
        self, node: IwrNode, evaluation: Evaluation, trials: Trials, show: Callable[..., None]
    ) -> None:
        self._node, self._evaluation, self._trials, self._show = node, evaluation, trials, show
        self._folder, self._arm = evaluation.folder, trials.arm
        self._inbox: queue.SimpleQueue[tuple[str, str] | dict[str, Any]] = queue.SimpleQueue()
        self._phase, self._since_s, self._notice = "loading", 0.0, ""
        self._rolling = ""  # the label of the newest trial
        self._homed: int | None = None  # the arm's count of interruptions when it got there
        self._laid_out: int | None = None
        self._drift = -math.inf, ""  # when it was last measured, and what to say of it
        self._taken: list[int] = []  # photos that no trial has used yet, and so may be retaken
        for word in ("next", "practice", "retake"):
            node.serve(word, functools.partial(self._on_word, word))
        node.create_subscription(String, "evaluator/verdict", self._on_verdict, STREAM)

    def _on_word(self, word: str) -> str:
        phase = self._phase
        require(word in _WORDS.get(phase, ()), "That does nothing just now.")
        if phase == "running":
            require(time.monotonic() - self._since_s > _SHORTEST_TRIAL_S, "It has only just begun.")
        elif word == "retake":
            require(self._taken, "No photo has been taken since the last trial.")
        elif phase != "finish":
            require(self._arm.mode == "holding", _NOT_FREE.get(self._arm.mode, ""))
            require(phase == "home" or self._trials.taper.frame(), "A camera sends nothing.")
        self._phase = "busy"
        if phase != "running":  # There, the change of phase is all that it takes.
            self._inbox.put((phase, word))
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
        elif (
            verdict.get("label") == self._rolling
            and time.monotonic() - self._since_s > _SHORTEST_TRIAL_S
        ):  # A score also ends the trial.
            self._inbox.put(verdict)
            self._phase = "busy"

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
                if self._trials.taper.recording:
                    raise  # in mid-trial. Ending the graph holds the arm.
                self._tell(str(error))

    def _tell(self, notice: str) -> None:
        self._notice = notice
        self._node.warn(notice)

    def _enter(self, phase: str, **details: Any) -> None:
        scored = [trial for trial in self._log.trials.values() if trial.verdicts]
        last = dataclasses.asdict(scored[-1].verdict) if scored and scored[-1].scored else None
        self._phase, self._since_s = phase, time.monotonic()
        self._show(
            phase,
            notice=self._notice or (self._why_repeated() if phase in ("home", "ready") else ""),
            last=last,
            corrected=bool(last and len(scored[-1].verdicts) > 1),
            retake=bool(self._taken),
            **details,
        )

    def _why_repeated(self) -> str:
        """Of the trial that comes next, if its last attempt was voided."""
        numbers = [start.number for start in schedule.pending(self._log)[:1]]
        tried = [trial for trial in self._log.trials.values() if trial.start.number in numbers]
        return _voided(tried[-1].verdict) if tried and tried[-1].void else ""

    def _ask(self, phase: str, until: Callable[[], object] = bool, **details: Any) -> str | None:
        """The operator's word. None if `until` came true or a verdict came in: look again."""
        self._enter(phase, **details)
        self._node.wait_for("the operator", lambda: not self._inbox.empty() or until(), math.inf)
        self._phase = "busy"
        if self._inbox.empty():
            return None
        self._notice, message = "", self._inbox.get()
        if isinstance(message, tuple):  # A word holds only for the phase in which it was given.
            return message[1] if message[0] == phase else None
        self._judge(message)
        return None

    def _judge(self, message: dict[str, Any]) -> None:
        trial, corrects = (
            self._log.trials.get(str(message.get("label"))),
            message.pop("corrects", 0),
        )
        if corrects or not (trial and trial.verdicts):  # Or else a key was pressed twice.
            verdict = self._log.judge(build(Verdict, message))
            self._node.say(f"Trial {verdict.label}: {verdict}")

    def _is_at_start(self) -> bool:
        return self._homed == self._arm.interruptions

    def _go_home(self) -> None:
        if self._ask("home") == "next":
            self._enter("homing")
            self._arm.home()
            self._homed, self._laid_out = self._arm.interruptions, None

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
        """An evaluation keeps its own copies, so that nothing changes them in mid-course."""
        for condition in range(1, schedule.conditions(self._log) + 1):
            if not (own := self._folder.photo(condition)).is_file():
                if not self._tasks_photo(condition).is_file():
                    return condition
                with atomic(own) as draft:
                    shutil.copyfile(self._tasks_photo(condition), draft)
        return None

    def _photograph(self, condition: int) -> None:
        self._lay_out(condition)
        word = self._ask("photo", lambda: not self._is_at_start(), condition=condition)
        if word == "retake":
            self._retake()
        elif word == "next" and (frame := self._trials.taper.frame()):
            with atomic(self._tasks_photo(condition)) as draft:
                draft.write_bytes(frame)
            self._taken.append(condition)

    def _retake(self) -> None:
        condition = self._taken.pop()
        self._tasks_photo(condition).unlink(missing_ok=True)
        self._folder.photo(condition).unlink(missing_ok=True)

    def _offer(self, start: Start) -> None:
        self._lay_out(start.condition)
        warning = self._drift_warning()
        word = self._ask(
            "ready",
            lambda: not self._is_at_start() or self._drift_warning() != warning,
            label=start.label,
            condition=start.condition,
            drift=warning,
        )
        if word == "retake":
            self._retake()
        elif word and not self._is_at_start():
            self._tell("The arm has been moved, so the trial did not start.")
        elif word == "practice":
            self._practise(start.condition)
        elif word == "next":
            self._run(dataclasses.replace(start, drift=self._trials.drift()))

    def _drift_warning(self) -> str:
        if time.monotonic() - self._drift[0] > _DRIFT_PERIOD_S:
            drift = self._trials.drift()
            self._drift = (
                time.monotonic(),
                f"{drift.warning} {_DRIFT_FIX}" if drift and drift.warning else "",
            )
        return self._drift[1]

    def _practise(self, condition: int) -> None:
        """With any of the policies, so that it gives nothing away of the trial to come."""
        label = f"practice-{self._log.practices + 1}"
        self._roll(Practice(label=label), secrets.choice(list(self._evaluation.runs)), condition)
        while not self._inbox.empty():
            self._inbox.get()
        self._notice = "That was practice, and is not scored."

    def _run(self, start: Start) -> None:
        self._taken.clear()
        ran = self._roll(start, start.policy, start.condition)
        void = [Verdict(label=start.label, void=ran.fault)] if ran.fault else []
        self._log.append(ran.end, *void)
        trial = self._log.trials[start.label]
        if ran.fault:
            self._tell(_voided(trial.verdict))
        try:
            while not self._inbox.empty():  # the score that ended it
                if isinstance(message := self._inbox.get(), dict):
                    self._judge(message)
        except IwrError as error:
            self._tell(str(error))
        # The operator can score it while the video is made.
        self._enter("saving" if trial.verdicts else "scoring", **self._about(trial))
        self._evaluation.film(start.label, ran.frames)

    def _roll(self, entry: Start | Practice, policy: str, condition: int) -> Ran:
        self._homed, self._rolling = None, entry.label
        self._trials.record(entry.label)
        self._log.append(entry)
        self._enter("running", label=entry.label, condition=condition)
        ran = self._trials.run(entry.label, policy, lambda: self._phase != "running")
        self._phase = "busy"
        return ran

    def _about(self, trial: Trial) -> dict[str, Any]:
        ending = trial.end and {"ended_by": trial.end.ended_by, "forfeited": trial.end.forfeited}
        return {"label": trial.label, "condition": trial.start.condition, **(ending or {})}

    def _score(self, trial: Trial) -> None:
        filmed = self._folder.video(trial.label).is_file()
        self._ask("scoring", filmed=filmed, **self._about(trial))


def _voided(verdict: Verdict) -> str:
    return f"Trial {verdict.label} is void, and runs again: {str(verdict.void).rstrip('.')}."
