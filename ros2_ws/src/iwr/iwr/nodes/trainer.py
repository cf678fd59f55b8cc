"""The trainer node. It runs each job in another process, so a failure cannot harm a recording."""

import contextlib
import functools
import time
from pathlib import Path
from typing import Any

from iwr.nodes.parts.job import Job
from iwr.ros.node import IwrNode, run_node
from iwr_core.common.errors import IwrError, flag_of
from iwr_core.common.events import Event, Message, Output, Progress
from iwr_core.common.files import visible
from iwr_core.common.progress import LINE_PERIOD_S, describe
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.learners.table import LEARNERS
from iwr_core.pipeline.options import TrainingOptions
from iwr_core.pipeline.runs.run import REPORT_FILE, Run, learned_in_simulator, list_runs

_COMMANDS = {"estimate": ["teach", "--estimate"], "retrieve": ["retrieve"], "train": ["teach"]}
_SERVICES = {"estimate": "estimate", "retrieve": "retrieve", "start": "train"}


class TrainerNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("trainer")
        self._alone = self.settings.train_and_exit
        self._task = self.settings.load_task().name
        self._job = Job(self.settings.folder.cache / "jobs" / self._task)
        self._publish_status = self.status_publisher("trainer/status")
        self._folders = [self.settings.folder.demos(self._task)]
        self._folders += [self.settings.folder.corrections(self._task)] * self.settings.corrections
        self._status = self._earlier_results()
        self._cancelled, self._said_s = False, 0.0
        self._reset("idle", "")
        if self._job.running:
            self._reset("running", self._job.about["kind"])
            self.say("Following the training that an earlier graph started.")
        elif self._alone and not self.settings.wait:
            self._start("train")
        for service, kind in _SERVICES.items():
            self.serve(service, functools.partial(self._start, kind))
        self.serve("cancel", self._cancel)
        self.create_timer(0.25, self._follow)

    def _earlier_runs(self) -> list[Run]:
        """The task's runs that learned from this kind of arm: simulated or real."""
        folder = self.settings.folder
        runs = [run for run in list_runs(folder.runs) if run.recipe.task == self._task]
        ours = []
        for run in runs if visible(self._folders[0]) else []:
            with contextlib.suppress(IwrError):  # A damaged run must not block recording.
                if not run.finished or folder.simulated == learned_in_simulator(run.path, folder):
                    ours.append(run)
        return ours

    def _earlier_results(self) -> dict[str, Any]:
        """The reports of the newest trained run, unless today's demos were retrieved for since."""
        runs = self._earlier_runs()
        trained = [run for run in runs if run.finished][-1:]
        count = len(self._episodes())
        shown = [run for run in runs if len(run.recipe.demos) == count]
        shown = sorted(shown, key=lambda run: run.finished) or trained or runs
        return _newest_report(shown) | _policy_of(trained[0] if trained else None)

    def _episodes(self) -> list[Path]:
        return [path for folder in self._folders for path in kept_episodes(folder)]

    def _reset(self, state: str, kind: str) -> None:
        """The last reports stay until there are newer ones."""
        self._started_with = self._episodes()
        kept = "report", "report_demos", *_policy_of(None)
        self._status = {key: self._status[key] for key in kept}
        self._status |= {"state": state, "kind": kind, "message": "", "fraction": None}
        self._status |= {"code": "", "warnings": [], "run": None, "outdated": False}
        self._publish_status(**self._status)

    def _start(self, kind: str) -> str:
        settings = self.settings
        flags = [f"--task={settings.task or self._task}", f"--workspace={settings.folder.root}"]
        flags += [f"--prior={settings.prior}"] if settings.prior else []
        for name, option in TrainingOptions.declared().items():
            if (value := getattr(settings, name)) != option.default:
                switch = flag_of(name if value else f"no_{name}")
                flags.append(switch if isinstance(value, bool) else f"{flag_of(name)}={value}")
        # With no rig file and no arm, the demos come from another machine, and may be either kind.
        if settings.folder.rig.is_file() or not self._alone:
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
            running = self._job.running  # Checked first, so that no event is missed.
            for event in self._job.new_events():
                self._on_event(event)
            if not running:
                self._conclude()
        if self._status["state"] != "idle":
            self._status["outdated"] = self._episodes() != self._started_with
        if self._status != before:
            self._publish_status(**self._status)

    def _on_event(self, event: Event) -> None:
        status, line = self._status, describe(event)
        match event:
            case Output(kind, path):
                status[kind] = path
                if kind == "report":
                    status |= _newest_report(list_runs(Path(path).parent))
            case Progress(fraction=fraction):
                status |= {"code": "progress", "message": line, "fraction": round(fraction, 2)}
                if time.monotonic() - self._said_s < LINE_PERIOD_S:
                    return
            case Message("finished"):
                status["code"] = "finished"  # The last message, such as an estimate, stays.
                return
            case Message("warning", text):
                status["warnings"] = [*status["warnings"], text]
            case Message(code):
                status |= {"code": code, "message": line, "fraction": None}
                if code == "crash":
                    line += f"\nThe traceback is in {self._job.log}"
                elif self._alone and code in ("error", "interrupted"):
                    return  # The node prints it as its own error when it exits.
        self._said_s = time.monotonic()
        self.say(line)

    def _conclude(self) -> None:
        status = self._status
        status |= {"state": "failed", "fraction": None}
        if status["code"] == "finished":
            status["state"] = "finished"
            if status["kind"] == "train":
                status |= _policy_of(Run.read(Path(status["run"])))
        elif self._cancelled:
            status["state"] = status["code"] = "cancelled"
            status["message"] = "Cancelled. Starting it again resumes it."
        elif status["code"] not in ("error", "interrupted", "crash"):
            status.update(code="killed", message="Training was killed. Start it again to resume.")
        if self._alone and status["state"] == "failed":
            self.failure = IwrError(status["message"])
        if self._alone and (status["kind"] == "train" or self.failure):
            self.ending.set()
        elif self._alone and not self.settings.wait:
            self._start("train")  # The job was an earlier graph's estimate or retrieval.

    def close(self) -> None:
        if self._job.running and self._alone:
            self._cancel()
            while self._job.running:
                time.sleep(0.05)
        elif self._job.running:
            self.say(f"Training goes on. To follow or end it: iwr up train task:={self._task}")


def _policy_of(run: Run | None) -> dict[str, Any]:
    """The path of a learner's report stands under that learner's name."""
    status: dict[str, Any] = dict.fromkeys(("policy", "learner", *LEARNERS))
    if run:
        learner, report = run.recipe.learner.name, run.learners_report
        status |= {"policy": run.name, "learner": learner, learner: report and str(report)}
    return status


def _newest_report(runs: list[Run]) -> dict[str, Any]:
    for run in reversed(runs):
        if (path := run.path / REPORT_FILE).is_file():
            return {"report": str(path), "report_demos": len(run.recipe.demos)}
    return {"report": None, "report_demos": None}


def main() -> None:
    run_node("trainer", TrainerNode)


if __name__ == "__main__":
    main()
