"""An evaluation's folder: its plan, its trial log, and a video of each trial."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from iwr_core.common.files import Format, digest, locked
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.log import SUCCESS, Trial, TrialLog
from iwr_core.evaluation.statistics import Score
from iwr_core.policy.checkpoint import Checkpoint
from iwr_core.reports.video import write_video
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import Task

SUMMARY = Format("iwr-score", 1)


class Frame(NamedTuple):
    time_s: float
    jpeg: bytes


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The same plan always gets the same folder, so that running it again resumes it."""

    workspace: Workspace
    run: Path
    task: Task
    rig: Rig
    execution: Execution
    seed: int
    over_ros: bool
    delay_s: float | None  # The time charged for each inference, or None on the wall clock.

    @property
    def plan(self) -> dict[str, Any]:
        return {
            "policy": Checkpoint.read(self.run).weights,
            "execution": dataclasses.asdict(self.execution),
            "task": dataclasses.asdict(self.task),
            "rig": dataclasses.asdict(self.rig),
            "simulated": True,
            "seed": self.seed,
            "over_ros": self.over_ros,
            "delay_s": self.delay_s,
        }

    @functools.cached_property
    def folder(self) -> Path:
        return self.workspace.evaluations / f"{self.run.resolve().name}-{digest(self.plan)[:6]}"

    def scene(self, number: int) -> str:
        return f"trial/{self.seed}/{number}"

    def video(self, number: int) -> Path:
        return self.folder / f"trial-{number:02d}.mp4"

    @contextlib.contextmanager
    def open_log(self) -> Iterator[TrialLog]:
        with locked(self.folder):
            yield TrialLog(self.folder / "trials.jsonl", self.plan)

    def conclude(self, number: int, ended_by: str, limit_hits: int, frames: list[Frame]) -> Trial:
        """Writes the trial's video, and returns its entry for the log."""
        success, duration_s = ended_by == SUCCESS, frames[-1].time_s - frames[0].time_s
        caption = f"Simulated: {self.task.instruction}. Trial {number}: "
        caption += "success" if success else f"failed ({ended_by})"
        rate_hz = (len(frames) - 1) / duration_s if duration_s > 0 else self.rig.camera.rate_hz
        write_video(self.video(number), [frame.jpeg for frame in frames], rate_hz, caption)
        return Trial(
            number=number,
            scene=self.scene(number),
            success=success,
            duration_s=round(duration_s, 3),
            limit_hits=limit_hits,
            ended_by=ended_by,
        )

    def summarise(self, log: TrialLog, trials: int) -> dict[str, Any]:
        """The score of the first `trials` trials, which is also written to `score.json`."""
        wins = [n for n in range(1, trials + 1) if log.trials[n].success]
        score = Score(len(wins), trials)
        summary = {
            "policy": self.run.resolve().name,
            "task": self.task.name,
            "simulated": True,
            "seed": self.seed,
            "successes": score.successes,
            "trials": trials,
            "interval": score.interval,
            "succeeded": wins,
        }
        SUMMARY.write(self.folder / "score.json", summary)
        return summary
