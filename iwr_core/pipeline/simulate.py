"""An evaluation in the simulator without ROS: faster than real time, and on all cores."""

import functools
from typing import Any

from iwr_core.common.parallel import run_jobs
from iwr_core.common.progress import progress
from iwr_core.evaluation.log import Trial
from iwr_core.evaluation.rollout import roll_out
from iwr_core.pipeline.evaluation import Evaluation, Frame
from iwr_core.policy.checkpoint import Checkpoint
from iwr_core.robot.observation import MAIN
from iwr_core.sim.props import draw_scene, simulated
from iwr_core.sim.simulation import Simulation

_TRIALS_PER_JOB = 5  # Each job starts GL anew, and is logged when it ends.


def simulate(evaluation: Evaluation, trials: int, device: str | None) -> dict[str, Any]:
    simulated(evaluation.task)
    Checkpoint.read(evaluation.run).check_against(evaluation.rig)
    with evaluation.open_log() as log:
        left = [number for number in range(1, trials + 1) if number not in log.trials]
        jobs = [left[i : i + _TRIALS_PER_JOB] for i in range(0, len(left), _TRIALS_PER_JOB)]
        with progress("Running trials", trials, done=trials - len(left)) as advance:
            for results in run_jobs(functools.partial(_run_trials, evaluation, device), jobs):
                for trial in results:
                    log.append(trial)
                    advance()
        return evaluation.summarise(log, trials)


def _run_trials(evaluation: Evaluation, device: str | None, numbers: list[int]) -> list[Trial]:
    from iwr_core.policy.inference import load_policy  # Only the workers need torch.

    policy, task, trials = load_policy(evaluation.run, device), evaluation.task, []
    execution, delay_s = evaluation.execution, evaluation.delay_s or 0.0
    scenes = [draw_scene(simulated(task), evaluation.scene(number)) for number in numbers]
    with Simulation(evaluation.rig, scenes[0]) as simulation:
        for number, scene in zip(numbers, scenes, strict=True):
            simulation.restart(evaluation.rig, scene)
            outcome = roll_out(simulation, policy, execution, task.step_limit, delay_s)
            frames = [Frame(seen.time_s, seen.frames[MAIN]) for seen in outcome.frames]
            trials.append(evaluation.conclude(number, outcome.ended_by, outcome.limit_hits, frames))
    return trials
