"""Retrieves and trains in another process, so that no failure of it can touch a recording."""

import contextlib
import functools
import re
import time
from pathlib import Path
from typing import Any

from iwr.job import Job
from iwr.node import IwrNode, run_node
from iwr.wording import ARGUMENTS, in_launch_words
from iwr_core.common.errors import IwrError
from iwr_core.common.files import visible
from iwr_core.common.progress import LINE_PERIOD_S
from iwr_core.data.recorder import kept_episodes
from iwr_core.pipeline.runs import REPORT_FILE, Run, learned_in_simulator, list_runs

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
        self._folders = [self.settings.folder.demos(self._task)]
        self._folders += [self.settings.folder.corrections(self._task)] * self.settings.corrections
        self._status = _newest_report(self._earlier_runs())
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

    def _earlier_runs(self) -> list[Run]:
        """The task's, less those that were made from the other arm's demos."""
        folder = self.settings.folder
        runs = [run for run in list_runs(folder.runs) if run.recipe.task == self._task]
        ours = []
        for run in runs if visible(self._folders[0]) else []:
            with contextlib.suppress(IwrError):  # A damaged run must not block recording.
                if not run.finished or folder.simulated in (
                    None,
                    learned_in_simulator(run.path, folder),
                ):
                    ours.append(run)
        return ours

    def _episodes(self) -> list[Path]:
        return [path for folder in self._folders for path in kept_episodes(folder)]

    def _reset(self, state: str, kind: str) -> None:
        """The last report stays until there is a newer one."""
        self._started_with = self._episodes()
        self._status = {key: self._status[key] for key in ("report", "report_demos")}
        self._status |= {"state": state, "kind": kind, "message": "", "fraction": None}
        self._status |= {"warnings": [], "run": None, "outdated": False}
        self._publish_status(**self._status)

    def _start(self, kind: str) -> str:
        settings = self.settings
        values = {"task": self._task, "workspace": settings.folder.root}
        values |= {name: getattr(settings, name) for name in ARGUMENTS.split()}
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in values.items() if v is not None]
        flags += ["--corrections"] * settings.corrections
        if settings.folder.rig.is_file() or not self._alone:  # Else another machine recorded them.
            flags.append("--sim" if settings.simulated else "--no-sim")
        self._job.start(kind, [*_COMMANDS[kind], *flags], beside_the_arm=not self._alone)
        self._cancelled = False
        self._reset("running", kind)
        return "It has started. Follow it on trainer/status."

    def _cancel(self) -> str:
        self._job.cancel()
        self._cancelled = True
        return "Training is saving its state and stopping. Starting it again resumes it."

    def _follow(self) -> None:
        before = dict(self._status)
        if self._status["state"] == "running":
            running = self._job.running  # First, so that no line is missed.
            for line in self._job.new_lines():
                self._on_line(line)
            if not running:
                self._conclude()
        if self._status["state"] != "idle":
            self._status["outdated"] = self._episodes() != self._started_with
        if self._status != before:
            self._publish_status(**self._status)

    def _on_line(self, line: str) -> None:
        status, advanced, text = self._status, _PROGRESS.fullmatch(line), in_launch_words(line)
        if result := _RESULT.fullmatch(line):
            status[result[1]] = result[2]
            if result[1] == "report":
                status |= _newest_report(list_runs(Path(result[2]).parent))
        elif line.startswith("Warning: "):
            status["warnings"] = [*status["warnings"], text.removeprefix("Warning: ")]
        else:
            status["message"] = text.removeprefix("iwr: ")
            status["fraction"] = int(advanced[1]) / 100 if advanced else None
        if advanced and time.monotonic() - self._said_s < LINE_PERIOD_S:
            return
        if not (self._alone and line.startswith("iwr: ")):  # That one is said once, at the end.
            self._said_s = time.monotonic()
            self.say(line if result else text)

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


def _newest_report(runs: list[Run]) -> dict[str, Any]:
    for run in reversed(runs):
        if (path := run.path / REPORT_FILE).is_file():
            return {"report": str(path), "report_demos": len(run.recipe.demos)}
    return {"report": None, "report_demos": None}


if __name__ == "__main__":
    run_node("trainer", TrainerNode)
