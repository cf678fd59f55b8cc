"""Lets the VR controller's buttons advance an evaluation and score its trials."""

import json
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from iwr.ros.node import STREAM, IwrNode

_PAUSE_S = 1.0  # A button pressed twice must not also score a trial, or move the arm.


class ScoringButtons:
    def __init__(
        self, node: IwrNode, call: Callable[[str], None], notify: Callable[[str], None]
    ) -> None:
        self._call, self._notify = call, notify
        self._status: dict[str, Any] = {"phase": "loading", "takes_score": False}
        self._since_s, self._reached = 0.0, 0
        self._verdicts = node.create_publisher(String, "evaluator/verdict", STREAM)
        node.client_of("evaluator/next")
        node.on_status("evaluator/status", self._on_status)

    @property
    def scoring(self) -> bool:
        """Whether a press now scores a trial. Scoring a trial that is running also ends it."""
        return bool(self._status["takes_score"])

    def _on_status(self, status: dict[str, Any]) -> None:
        if status["phase"] != self._status["phase"]:
            self._since_s = time.monotonic()
        if status.get("label") != self._status.get("label"):  # The count is kept for one trial.
            self._reached = 0
        if status["phase"] != self._status["phase"] and not self._reached:
            self._notify("")
        self._status = status

    def on_press(self, button: str) -> None:
        if time.monotonic() - self._since_s < _PAUSE_S:
            return
        if not self.scoring:
            if button == "primary":
                self._call("evaluator/next")
            return
        stages = len(self._status["stages"])
        if button == "stick_forward":
            self._reached = (self._reached + 1) % stages
            self._notify(f"If it failed, it reached {self._reached} of {stages} sub-goals.")
        elif button in ("primary", "secondary"):
            reached = stages if button == "primary" else self._reached
            verdict = {"label": self._status["label"], "reached": reached}
            self._verdicts.publish(String(data=json.dumps(verdict)))
