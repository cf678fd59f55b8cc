"""A cell's trials, in our own simulator or in another."""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from iwr_core.common.progress import progress
from iwr_core.evaluation.entrants import Own, find_policy
from iwr_core.evaluation.evaluation import Evaluation
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.sweeps.config import Cell, Sweep
from iwr_core.pipeline.runs.request import Request
from iwr_core.policy.remote.outside import OutsidePolicy
from iwr_core.robot.rig import Rig
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.rollout import play_actions, roll_out


class Trial(NamedTuple):
    success: bool
    fault: str | None  # The error of the policy that ended it, if one did.
    coverage: float | None = None


@dataclass(frozen=True)
class Trials:
    sweep: Sweep
    cell: Cell
    task: TaskSpec
    base: Request

    def of(self, policy: str, run: Path, workers: int | None) -> list[Trial]:
        """`policy` is a checkpoint's folder or a server's address."""
        if self.sweep.simulator == "sink":
            return self._logged(policy, run / "evaluations", workers)
        return self._direct(policy)

    def _direct(self, name: str) -> list[Trial]:
        """In a simulator that takes the policy's actions."""
        entrant, trials = find_policy(name, None, self.base.workspace.for_arm(True)), []
        execution = entrant.execution(Rig.step_hz, step_s=self.cell.method.step_s)
        with contextlib.ExitStack() as stack:
            world = stack.enter_context(contextlib.closing(self.sweep.environment(self.task)))
            advance = stack.enter_context(progress("Running trials", self.sweep.trials))
            if isinstance(entrant, Own):
                policy = entrant.load(self.base.device)
            else:
                policy = OutsidePolicy(entrant, world.cameras, Rig.step_hz, world.instruction)
                stack.callback(policy.close)
            world.keep_pace(execution.step_s)
            play = functools.partial(
                play_actions, policy, execution.executed_steps, world.step_limit
            )
            for condition in range(1, self.sweep.trials + 1):
                world.reset(self.cell.seed, condition)
                outcome = roll_out(world, play)
                ending, judgement = outcome.ending, outcome.judgement
                fault = str(ending) if ending.code == "policy_error" else None
                trials.append(Trial(ending.code == "success", fault, judgement.coverage))
                advance()
        return trials

    def _logged(self, policy: str, folder: Path, workers: int | None) -> list[Trial]:
        """The sink has a task file and a rig, so its trials run as in `iwr eval`, and get a log."""
        from iwr_core.evaluation.simulated.trials import simulate  # These two load OpenGL.
        from iwr_core.sim.sink.environment import task_and_rig

        sweep, (task, rig) = self.sweep, task_and_rig(self.task)
        if sim := task.sim:
            task = dataclasses.replace(task, sim=dataclasses.replace(sim, **sweep.disturbances))
        settings: dict[str, Any] = {"trials": sweep.trials, "seed": self.cell.seed}
        settings["delay_s"] = None if sweep.measured_delay else Plan.delay_s
        settings["execution"] = {"step_s": self.cell.method.step_s}
        workspace = self.base.workspace
        evaluation = Evaluation.planned(workspace, [policy], task, rig, parent=folder, **settings)
        (result,) = simulate(evaluation, self.base.device, keep=False, max_workers=workers).results
        return [
            Trial(
                t.success,
                t.end.ended_by if t.end and t.end.ended_by_code == "policy_error" else None,
            )
            for _, t in sorted(result.trials.items())
        ]
