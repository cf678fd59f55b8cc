"""Runs `iwr teach` in a child process, so that no failure of it can touch a recording."""

import functools
import signal
import subprocess
import sys
import threading

from iwr.node import IwrNode, run_node
from iwr_core.common.errors import IwrError, require
from iwr_core.common.parallel import die_with_parent

_FLAGS = (
    "prior",
    "preset",
    "embedding",
    "rule",
    "fraction",
    "num_demos",
    "steps",
    "name",
    "seed",
    "device",
)


class TrainerNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("trainer")
        self._alone = self.settings.graph == "train"  # Then the graph ends with the training.
        self._child: subprocess.Popen[str] | None = None
        self._follower = threading.Thread()
        self._cancelled = False
        self._publish_status = self.status_publisher("trainer/status")
        self._publish_status(state="idle", message="", run=None)
        self.serve("start", self._start)
        self.serve("cancel", self._cancel)
        if self._alone and not self.settings.wait:
            self._start()

    def _command(self) -> list[str]:
        settings = self.settings
        values = {"task": settings.load_task().name, "workspace": settings.folder.root}
        values |= {name: getattr(settings, name) for name in _FLAGS}
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in values.items() if v is not None]
        return [sys.executable, "-m", "iwr_core.cli", "teach", *flags]

    def _start(self) -> str:
        require(not self._follower.is_alive(), "Training is running. Wait, or call trainer/cancel.")
        self._cancelled = False
        self._child = subprocess.Popen(
            self._command(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            preexec_fn=functools.partial(die_with_parent, signal.SIGTERM),
        )
        self._publish_status(state="running", message="", run=None)
        self._follower = threading.Thread(target=self._follow, args=(self._child,), daemon=True)
        self._follower.start()
        return "Training has started. Follow it on trainer/status."

    def _follow(self, child: subprocess.Popen[str]) -> None:
        assert child.stdout is not None
        last = ""
        for line in child.stdout:
            last = line.rstrip()
            if not (self._alone and last.startswith("iwr: ")):  # That one is said once, at the end.
                self.say(last)
            self._publish_status(state="running", message=last, run=None)
        if child.wait() == 0:  # The last line of `iwr teach` is "run <folder>".
            self._publish_status(state="finished", message="", run=last.split(maxsplit=1)[1])
        else:
            state = "cancelled" if self._cancelled else "failed"
            killed = f"Training was killed by signal {-child.returncode}. Start it again to resume."
            message = killed if child.returncode < 0 else last.removeprefix("iwr: ")
            self._publish_status(state=state, message=message, run=None)
            if self._alone and not self._cancelled:
                self.failure = IwrError(message)
        if self._alone:
            self.ending.set()

    def _cancel(self) -> str:
        if self._child is None or not self._follower.is_alive():
            raise IwrError("Training is not running.")
        self._cancelled = True
        self._child.terminate()
        return "Training is saving its state and stopping. Starting it again resumes it."

    def close(self) -> None:
        if self._follower.is_alive():
            self._cancel()
            self._follower.join()


if __name__ == "__main__":
    run_node("trainer", TrainerNode)
