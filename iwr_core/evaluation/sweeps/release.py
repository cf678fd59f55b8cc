"""An earlier release as a baseline. A clone of its commit teaches and serves each policy."""

import contextlib
import os
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from iwr_core.common.errors import IwrError, require
from iwr_core.evaluation.sweeps.rows import Note
from iwr_core.pipeline.runs.demos import demo_paths
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import RUN_FILE, Run
from iwr_core.pipeline.runs.stores import prior_paths

_LOOK_EVERY_S = 0.2


@dataclass(frozen=True)
class Release:
    clone: Path
    commit: str
    workspace: Path  # Its own, for its indexes and its base policy.

    @classmethod
    def in_clone(cls, clone: Path, commit: str, root: Path) -> "Release":
        release = cls(clone.expanduser().resolve(), commit, root.resolve() / "releases" / commit)
        words = "git", "-C", str(release.clone), "rev-parse", "HEAD"
        head = subprocess.run(words, capture_output=True, text=True).stdout
        require(
            head.startswith(commit) and release._program.is_file(),
            f"{clone} is not an installed clone of {commit}. Run there: git checkout {commit} && "
            "make install",
        )
        return release

    @property
    def _program(self) -> Path:
        return self.clone / ".venv/bin/iwr"

    def _command(self, *words: object) -> list[str]:
        self.workspace.mkdir(parents=True, exist_ok=True)
        return [*map(str, (self._program, *words, "--workspace", self.workspace))]

    def teach(self, request: Request, may_fall_back: bool) -> Note:
        """Runs `iwr teach` on the request's data, with the release's own defaults.

        Where its default learner refuses the demos, a release falls back to learning from images.
        That is slow, so it is stopped as soon as it shows in the run, unless `may_fall_back`.
        """
        assert request.out
        out, priors = request.out.resolve(), prior_paths(request.prior, request.workspace)
        words = ["teach", "--task", request.task, "--out", out, "--seed", request.seed]
        words += ["--demos", *(path.resolve() for path in demo_paths(request))]
        words += ["--prior", *(path.resolve() for path in priors)]
        for flag, value in ("--num-demos", request.num_demos), ("--steps", request.steps):
            words += [flag, value] * bool(value)

        def falls_back() -> bool:
            return (out / RUN_FILE).is_file() and bool(Run.read(out).recipe.preset.policy.cameras)

        out.parent.mkdir(parents=True, exist_ok=True)
        log = out.with_name(f"{out.name}.log")
        with log.open("w") as file, _running(self._command(*words), file, file) as teaching:
            while teaching.poll() is None and (may_fall_back or not falls_back()):
                time.sleep(_LOOK_EVERY_S)
        if falls_back() and not may_fall_back:
            return "refused"
        if teaching.returncode == 0:
            return "images" if falls_back() else ""
        # A traceback is a fault of the release. A plain message may be one of this machine.
        if teaching.returncode < 0 or "Traceback" not in log.read_text():
            raise IwrError(f"The release {self.commit} could not teach {out.name}. See {log}.")
        return "crashed"

    @contextlib.contextmanager
    def serving(self, run: Path) -> Iterator[str]:
        """Yields the address of the run's server."""
        command = self._command("serve", run.resolve(), "--port", 0)
        with _running(command, subprocess.PIPE, None) as server:
            said = server.stdout.readline() if server.stdout else ""
            require(said, f"The release {self.commit} could not serve {run}.")
            yield said.split()[-1]


@contextlib.contextmanager
def _running(
    command: list[str], out: int | TextIO, err: TextIO | None
) -> Iterator[subprocess.Popen[str]]:
    own = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}  # That could name our code.
    with subprocess.Popen(command, stdout=out, stderr=err, env=own, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
