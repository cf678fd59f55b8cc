"""An `iwr` command in a process of its own, which a later graph can find again.

The job holds a lock file while it runs, and reports through a file of events.
"""

import fcntl
import functools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from iwr_core.common import progress
from iwr_core.common.errors import IwrError, require
from iwr_core.common.events import EVENTS_FILE, Event, Message, read_events, record_event
from iwr_core.common.files import write_atomically
from iwr_core.common.parallel import cores, die_with_parent, yield_to_others


class Job:
    def __init__(self, folder: Path) -> None:
        self._folder, self.log, self._events = folder, folder / "log.txt", folder / "events.jsonl"
        self._child: subprocess.Popen[bytes] | None = None
        self._events_read = 0

    @property
    def running(self) -> bool:
        if self._child is not None:
            self._child.poll()  # so that it does not linger as a zombie
        try:
            with (self._folder / "lock").open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    @property
    def about(self) -> dict[str, Any]:
        """The kind, process id and command of the latest job."""
        return dict(json.loads((self._folder / "job.json").read_bytes()))

    def start(self, kind: str, words: list[str], beside_the_arm: bool) -> None:
        """With `beside_the_arm`, the job outlives this node and leaves a core for arm control."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._folder / "lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise IwrError("Training is running. Wait for it, or cancel it.") from None
            self._events.write_text("")
            threads = {"OMP_NUM_THREADS": str(max(1, cores() - 1))} if beside_the_arm else {}
            end_with_node = functools.partial(die_with_parent, signal.SIGTERM)
            with self.log.open("wb") as log:
                self._child = subprocess.Popen(
                    [sys.executable, "-m", "iwr.nodes.parts.job", *words],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=threads | dict(os.environ) | {EVENTS_FILE: str(self._events)},
                    pass_fds=[lock.fileno()],
                    start_new_session=beside_the_arm,
                    preexec_fn=yield_to_others if beside_the_arm else end_with_node,
                )
            about = {"kind": kind, "pid": self._child.pid, "command": words}
            write_atomically(self._folder / "job.json", json.dumps(about))
        self._events_read = 0

    def cancel(self) -> None:
        require(self.running, "Training is not running.")
        os.kill(self.about["pid"], signal.SIGTERM)  # The lock shows that it is ours.

    def new_events(self) -> list[Event]:
        events = read_events(self._events, skip=self._events_read)
        self._events_read += len(events)
        return events


if __name__ == "__main__":
    from iwr_core.cli.main import main

    progress.LINE_PERIOD_S = 1.0
    if main(sys.argv[1:]) == 0:
        record_event(Message("finished", ""))
