"""Runs an evaluation in the sink simulator without ROS: faster than real time, and on all cores."""

import contextlib
import dataclasses
import functools
import math
import time

from iwr_core.common.errors import logger, require
from iwr_core.common.parallel import cores, run_jobs
from iwr_core.common.progress import counted, duration, progress
from iwr_core.evaluation import schedule
from iwr_core.evaluation.entrants import Own
from iwr_core.evaluation.entries import End, Start, Verdict
from iwr_core.evaluation.evaluation import Evaluation, conclude
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.preflight import check_on_a_demo
from iwr_core.evaluation.simulated.recording import write_recording
from iwr_core.evaluation.statistics.analysis import Analysis
from iwr_core.evaluation.statistics.smoothness import smoothness
from iwr_core.policy.protocol import Policy
from iwr_core.policy.remote.outside import Outside, OutsidePolicy
from iwr_core.robot.execution import start_rollout
from iwr_core.robot.observation import MAIN
from iwr_core.sim.rollout import ChunkPlayer, roll_out
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.scenes import simulated, trial_scene

SERVER_PATIENCE_S = 600.0
_TRIALS_PER_JOB = 6  # Each job starts OpenGL and loads its policies, and is logged when it ends.
_STEPS_PER_WORKER = 200  # Fewer steps do not repay the seconds that a worker takes to load torch.
_WORKERS_ON_A_GPU = 2  # Each worker has its own CUDA context and policies, about 1 GB in all.


def simulate(
    evaluation: Evaluation,
    device: str | None = None,
    keep: bool = True,
    max_workers: int | None = None,
) -> Analysis:
    """Runs the remaining trials. Without `keep`, it writes no recordings, videos or report."""
    simulated(evaluation.plan.task)
    with _Policies(evaluation, device) as policies:
        policies.check()
        with evaluation.open_log() as log:
            if left := schedule.pending(log):
                _run(left, log, policies, keep, max_workers or cores())
            return conclude(evaluation.folder, log, evaluation.workspace, report=keep)


def _run(left: list[Start], log: TrialLog, policies: "_Policies", keep: bool, workers: int) -> None:
    entrants, where = policies.evaluation.policies.values(), ""
    if any(isinstance(entrant, Own) for entrant in entrants):  # The others need no torch.
        from iwr_core.learning.device import inference_device

        policies.device = device = str(inference_device(policies.device))
        where = f", on {device}"
        workers = min(workers, cores() if device == "cpu" else _WORKERS_ON_A_GPU)
    if has_outside := any(isinstance(entrant, Outside) for entrant in entrants):
        workers = 1  # It may fill a GPU, or keep one rollout's state for all its clients.
    logger.info(f"Running {counted(len(left), 'simulated trial')} of {log.plan.task.name}{where}.")
    workers = min(workers, math.ceil(len(left) * log.plan.task.step_limit / _STEPS_PER_WORKER))
    size = 1 if has_outside else min(_TRIALS_PER_JOB, math.ceil(len(left) / workers))
    jobs = [left[i : i + size] for i in range(0, len(left), size)]
    work = functools.partial(_run_trials, policies, log.plan, keep)
    with (
        progress("Running trials", len(left)) as advance,
        contextlib.closing(run_jobs(work, jobs, workers)) as results,
    ):
        for entries in results:
            log.append(*entries)
            advance(len(entries) // 3)
            if log.plan.stop_early and not schedule.pending(log):
                break


class _Policies(contextlib.ExitStack):
    """Loads each policy on first use. Jobs that run in this process then share it."""

    def __init__(self, evaluation: Evaluation, device: str | None) -> None:
        super().__init__()
        self.evaluation, self.device, self._loaded = evaluation, device, dict[str, Policy]()

    def __reduce__(self) -> tuple[type, tuple[Evaluation, str | None]]:
        return _Policies, (self.evaluation, self.device)

    def __getitem__(self, weights: str) -> Policy:
        if weights not in self._loaded:
            entrant, plan = self.evaluation.policies[weights], self.evaluation.plan
            if isinstance(entrant, Own):
                self._loaded[weights] = entrant.load(self.device, plan.rig.grip(simulated=True))
            else:
                policy = OutsidePolicy.on(plan.rig, entrant, plan.task.instruction)
                self._loaded[weights] = self.enter_context(contextlib.closing(policy))
        return self._loaded[weights]

    def check(self) -> None:
        plan, workspace = self.evaluation.plan, self.evaluation.workspace
        for weights, entrant in self.evaluation.policies.items():
            if isinstance(entrant, Own):
                entrant.checkpoint.check_against(plan.rig, simulated=True)
            elif isinstance(policy := self[weights], OutsidePolicy):
                check_on_a_demo(policy, entrant.name, plan.task.name, workspace)


def _wait_for_servers(evaluation: Evaluation) -> None:
    deadline_s = time.monotonic() + SERVER_PATIENCE_S
    if absent := evaluation.absent_server():
        logger.warning(absent[0].lower() + absent[1:])
    while absent:
        require(
            time.monotonic() < deadline_s,
            f"A server stayed away for {duration(SERVER_PATIENCE_S)}. Start it, and run the same "
            "command with --resume.",
        )
        time.sleep(0.5)
        absent = evaluation.absent_server()


def _run_trials(
    policies: _Policies, plan: Plan, keep: bool, starts: list[Start]
) -> list[Start | End | Verdict]:
    _wait_for_servers(evaluation := policies.evaluation)
    view, entries = evaluation.demos_view(), list[Start | End | Verdict]()
    with contextlib.closing(Sink(plan.rig, simulated(plan.task))) as sink:
        for start in starts:
            policy, execution = policies[start.policy], plan.policy(start.policy).execution
            rollout = start_rollout(execution, policy.history, plan.task.step_limit, plan.rig.lag_s)
            player = ChunkPlayer(policy, rollout, plan.delay_s)
            sink.reset(plan.seed, start.condition)
            outcome = roll_out(sink, player)
            frames, judgement, label = outcome.frames, outcome.judgement, start.label
            if keep:
                about = evaluation.recording_metadata(trial_scene(plan.seed, start.condition))
                write_recording(evaluation.folder.recording(label), about, frames)
                evaluation.save_video(label, frames)
            end = End.of(
                label,
                outcome.ending,
                duration_s=round(frames[-1].time_s - frames[0].time_s, 3),
                limit_hits=sink.arm.limit_hits,
                latency_s=round(player.slowest_s, 4),
                smoothness=smoothness(frames),
                forfeited=outcome.ending.forfeits,
            )
            drift = view.drift(frames[0].frames[MAIN]) if view else None
            verdict = evaluation.simulator_verdict(end, judgement.reached, judgement.failure)
            entries += [dataclasses.replace(start, drift=drift), end, verdict]
    return entries
