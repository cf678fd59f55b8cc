"""An `iwr` command in a process of its own, which a later graph can find again.

The job holds a lock for as long as it lives, and speaks through its log.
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
from iwr_core.common.errors import IwrError
from iwr_core.common.files import atomic
from iwr_core.common.parallel import cores, die_with_parent


class Job:
    def __init__(self, folder: Path) -> None:
        self._folder, self._log = folder, folder / "log.txt"
        self._child: subprocess.Popen[bytes] | None = None
        self._read_bytes = 0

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

    def _read(self, name: str) -> dict[str, Any]:
        path = self._folder / name
        return dict(json.loads(path.read_text())) if path.is_file() else {}

    @property
    def kind(self) -> str:
        return str(self._read("job.json").get("kind", ""))

    @property
    def exit_code(self) -> int | None:
        """None if it was killed."""
        return self._read("result.json").get("code")

    def start(self, kind: str, words: list[str], beside_the_arm: bool) -> None:
        """Beside the arm, it outlives this process and leaves a core to the control loop."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._folder / "lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise IwrError("Training is running. Wait for it, or cancel it.") from None
            (self._folder / "result.json").unlink(missing_ok=True)
            threads = {"OMP_NUM_THREADS": str(max(1, cores() - 1))} if beside_the_arm else {}
            leash = functools.partial(die_with_parent, signal.SIGTERM)
            with self._log.open("wb") as log:
                self._child = subprocess.Popen(
                    [sys.executable, "-m", "iwr.job", str(self._folder), *words],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=threads | dict(os.environ),
                    pass_fds=[lock.fileno()],
                    start_new_session=beside_the_arm,
                    preexec_fn=functools.partial(os.nice, 10) if beside_the_arm else leash,
                )
            _write(self._folder / "job.json", kind=kind, pid=self._child.pid)
        self._read_bytes = 0

    def cancel(self) -> None:
        if not self.running:
            raise IwrError("Training is not running.")
        os.kill(self._read("job.json")["pid"], signal.SIGTERM)  # Ours, while the lock is held.

    def new_lines(self) -> list[str]:
        with self._log.open("rb") as log:
            log.seek(self._read_bytes)
            whole = b"".join(line for line in log if line.endswith(b"\n"))
        self._read_bytes += len(whole)
        return whole.decode(errors="replace").splitlines()


def _write(path: Path, **content: object) -> None:
    with atomic(path) as draft:
        draft.write_text(json.dumps(content))


if __name__ == "__main__":
    from iwr_core.cli.main import main

    progress.LINE_PERIOD_S = 1.0
    _write(Path(sys.argv[1]) / "result.json", code=main(sys.argv[2:]))
