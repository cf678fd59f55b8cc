"""An evaluation in the simulator without ROS: faster than real time, and on all cores."""

import contextlib
import dataclasses
import functools
import logging
import math

from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import counted, progress
from iwr_core.evaluation import schedule
from iwr_core.evaluation.analysis import Analysis
from iwr_core.evaluation.entries import End, Start, Verdict
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.recording import write_recording
from iwr_core.evaluation.rollout import roll_out
from iwr_core.evaluation.smoothness import smoothness
from iwr_core.pipeline.evaluation import Evaluation, conclude
from iwr_core.policy.checkpoint import Checkpoint
from iwr_core.robot.observation import MAIN
from iwr_core.sim.props import draw_scene, simulated
from iwr_core.sim.simulation import Simulation

_TRIALS_PER_JOB = 6  # Each job starts GL and loads its policies anew, and is logged when it ends.
_WORTH_A_WORKER = 200  # steps. A worker takes seconds to load torch.
_WORKERS_ON_A_GPU = 2  # Each has a CUDA context and policies of its own, of about 1 GB.

logger = logging.getLogger(__name__)


def simulate(
    evaluation: Evaluation,
    device: str | None = None,
    keep: bool = True,
    most_workers: int | None = None,
) -> Analysis:
    """Runs the trials that are left. Without `keep`, only the log is written."""
    simulated(evaluation.plan.task)
    for run in evaluation.runs.values():
        Checkpoint.read(run).check_against(evaluation.plan.rig)
    with evaluation.open_log() as log:
        left = schedule.pending(log)
        if left:  # With none left, torch need not be loaded.
            from iwr_core.learning.device import inference_device

            device = str(inference_device(device))
            trials = counted(len(left), "simulated trial")
            logger.info(f"Running {trials} of {log.plan.task.name}, on {device}.")
        workers = min(
            most_workers or cores(),
            cores() if device == "cpu" else _WORKERS_ON_A_GPU,
            math.ceil(len(left) * log.plan.task.step_limit / _WORTH_A_WORKER),
        )
        size = min(_TRIALS_PER_JOB, math.ceil(len(left) / workers)) if left else 1
        jobs = [left[i : i + size] for i in range(0, len(left), size)]
        work = functools.partial(_run_trials, evaluation, log.plan, device, keep)
        with (
            progress("Running trials", len(left)) as advance,
            contextlib.closing(run_jobs(work, jobs, workers)) as results,
        ):
            for entries in results:
                log.append(*entries)
                advance(len(entries) // 3)
                if log.plan.stop_early and not schedule.pending(log):
                    break
        return conclude(evaluation.folder, log, report=keep)


def _run_trials(
    evaluation: Evaluation, plan: Plan, device: str | None, keep: bool, starts: list[Start]
) -> list[Start | End | Verdict]:
    from iwr_core.policy.inference import load_policy

    policies = {p: load_policy(evaluation.runs[p], device) for p in {s.policy for s in starts}}
    scenes = [draw_scene(simulated(plan.task), plan.scene(start.condition)) for start in starts]
    view, entries = evaluation.demos_view(), list[Start | End | Verdict]()
    with Simulation(plan.rig, scenes[0]) as simulation:
        for start, scene in zip(starts, scenes, strict=True):
            simulation.restart(plan.rig, scene)
            actor, execution = policies[start.policy], plan.entrant(start.policy).execution
            outcome = roll_out(
                simulation, actor, execution, plan.task.step_limit, plan.delay_s or 0
            )
            frames, label = outcome.frames, start.label
            if keep:
                about = evaluation.about_recordings() | {"scene": plan.scene(start.condition)}
                write_recording(evaluation.folder.recording(label), about, frames)
                evaluation.film(label, frames)
            entries += [
                dataclasses.replace(
                    start, drift=view.drift(frames[0].frames[MAIN]) if view else None
                ),
                End(
                    label=label,
                    ended_by=outcome.ended_by,
                    duration_s=round(frames[-1].time_s - frames[0].time_s, 3),
                    limit_hits=outcome.limit_hits,
                    latency_s=round(outcome.latency_s, 4),
                    smoothness=smoothness(frames),
                    forfeited=outcome.failure == "safety stop",
                ),
                evaluation.refereed(label, outcome.reached, outcome.failure),
            ]
    return entries
