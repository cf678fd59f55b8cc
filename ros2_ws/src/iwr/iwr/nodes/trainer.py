"""Retrieves and trains in another process, so that no failure of it can touch a recording."""

import functools
import re
import time
from typing import Any

from iwr.job import Job
from iwr.node import IwrNode, run_node
from iwr_core.common.errors import IwrError
from iwr_core.common.progress import LINE_PERIOD_S

_VALUES = "prior preset embedding rule fraction num_demos init steps name seed device"
_COMMANDS = {"estimate": ["teach", "--estimate"], "retrieve": ["retrieve"], "train": ["teach"]}
_PROGRESS = re.compile(r".+: (\d+)%, .+ left.*")
_RESULT = re.compile(r"(run|report|sheet|selection) {2,}(.+)")


class TrainerNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("trainer")
        self._alone = self.settings.graph == "train"  # Then graph and training end together.
        self._task = self.settings.load_task().name
        self._job = Job(self.settings.folder.cache / "jobs" / self._task)
        self._publish_status = self.status_publisher("trainer/status")
        self._status: dict[str, Any] = {}
        self._cancelled, self._said_s = False, 0.0
        self._reset("idle", "")
        if self._job.running:
            self._reset("running", self._job.kind)
            self.say("Following the training that an earlier graph started.")
        elif self._alone and not self.settings.wait:
            self._start("train")
        for service, kind in {
            "estimate": "estimate",
            "retrieve": "retrieve",
            "start": "train",
        }.items():
            self.serve(service, functools.partial(self._start, kind))
        self.serve("cancel", self._cancel)
        self.create_timer(0.25, self._follow)

    def _reset(self, state: str, kind: str) -> None:
        self._status = {"state": state, "kind": kind, "message": "", "fraction": None}
        self._status |= {"warnings": [], "run": None, "report": None}
        self._publish_status(**self._status)

    def _start(self, kind: str) -> str:
        settings = self.settings
        values = {"task": self._task, "workspace": settings.folder.root}
        values |= {name: getattr(settings, name) for name in _VALUES.split()}
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in values.items() if v is not None]
        flags += ["--corrections"] * settings.corrections
        self._job.start(kind, [*_COMMANDS[kind], *flags], beside_the_arm=not self._alone)
        self._cancelled = False
        self._reset("running", kind)
        return "It has started. Follow it on trainer/status."

    def _cancel(self) -> str:
        self._job.cancel()
        self._cancelled = True
        return "Training is saving its state and stopping. Starting it again resumes it."

    def _follow(self) -> None:
        if self._status["state"] != "running":
            return
        running, before = self._job.running, dict(self._status)  # First, so no line is missed.
        for line in self._job.new_lines():
            self._on_line(line)
        if not running:
            self._conclude()
        if self._status != before:
            self._publish_status(**self._status)

    def _on_line(self, line: str) -> None:
        status, advanced = self._status, _PROGRESS.fullmatch(line)
        if result := _RESULT.fullmatch(line):
            status[result[1]] = result[2]
        elif line.startswith("Warning: "):
            status["warnings"] = [*status["warnings"], line.removeprefix("Warning: ")]
        else:
            status["message"] = line.removeprefix("iwr: ")
            status["fraction"] = int(advanced[1]) / 100 if advanced else None
        if advanced and time.monotonic() - self._said_s < LINE_PERIOD_S:
            return
        if not (self._alone and line.startswith("iwr: ")):  # That one is said once, at the end.
            self._said_s = time.monotonic()
            self.say(line)

    def _conclude(self) -> None:
        status, code = self._status, self._job.exit_code
        status["state"] = "finished" if code == 0 else "cancelled" if self._cancelled else "failed"
        status["fraction"] = None
        if status["state"] == "cancelled":
            status["message"] = "Cancelled. Starting it again resumes it."
        elif code is None and not re.match(r"\w+(Error|Exception)\b", status["message"]):
            status["message"] = "Training was killed. Start it again to resume."
        if self._alone and status["state"] == "failed":
            self.failure = IwrError(status["message"])
        if self._alone and (status["kind"] == "train" or self.failure):
            self.ending.set()
        elif (
            self._alone and not self.settings.wait
        ):  # It was following an earlier graph's lesser job.
            self._start("train")

    def close(self) -> None:
        if self._job.running and self._alone:
            self._cancel()
            while self._job.running:
                time.sleep(0.05)
        elif self._job.running:
            self.say(f"Training goes on. To follow or end it: iwr up train task:={self._task}")


if __name__ == "__main__":
    run_node("trainer", TrainerNode)
