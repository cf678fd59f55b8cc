"""In an evaluation, what the controller's buttons do."""

import json
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from iwr.node import STREAM, IwrNode

_PAUSE_S = 1.0  # A button pressed twice must not also score a trial, or move the arm.


class ScoringButtons:
    def __init__(
        self, node: IwrNode, ask: Callable[[str], None], tell: Callable[[str], None]
    ) -> None:
        self._ask, self._tell = ask, tell
        self._status: dict[str, Any] = {"phase": "loading"}
        self._since_s, self._reached = 0.0, 0
        self._verdicts = node.create_publisher(String, "evaluator/verdict", STREAM)
        node.trigger_client("evaluator/next")
        node.on_status("evaluator/status", self._on_status)

    @property
    def scoring(self) -> bool:
        """A trial that counts can be scored while it runs, which also ends it."""
        status = self._status
        if status["phase"] == "running" and status["scorer"] == "operator":
            return not status["label"].startswith("practice")
        return bool(status["phase"] == "scoring")

    def _on_status(self, status: dict[str, Any]) -> None:
        if status["phase"] != self._status["phase"]:
            self._since_s = time.monotonic()
        if status.get("label") != self._status.get("label"):  # A count outlasts the trial's end.
            self._reached = 0
        if status["phase"] != self._status["phase"] and not self._reached:
            self._tell("")
        self._status = status

    def on_press(self, button: str) -> None:
        if time.monotonic() - self._since_s < _PAUSE_S:
            return
        if not self.scoring:
            if button == "primary":
                self._ask("evaluator/next")
            return
        stages = len(self._status["stages"])
        if button == "stick_forward":
            self._reached = (self._reached + 1) % stages
            self._tell(f"If it failed, it reached {self._reached} of {stages} sub-goals.")
        elif button in ("primary", "secondary"):
            reached = stages if button == "primary" else self._reached
            verdict = {"label": self._status["label"], "reached": reached}
            self._verdicts.publish(String(data=json.dumps(verdict)))
