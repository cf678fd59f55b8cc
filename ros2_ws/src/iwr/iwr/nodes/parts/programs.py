"""Loads what the policy node runs: our policies, other people's, or a demo's actions to replay."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr.bringup.settings import Settings
from iwr_core.common.errors import require
from iwr_core.common.parallel import cores
from iwr_core.data.action_space import require_drivable
from iwr_core.data.episode import Episode
from iwr_core.data.importing.sources import open_dataset
from iwr_core.data.recording.bag import read_about
from iwr_core.evaluation.entrants import Entrant, find_policy
from iwr_core.evaluation.preflight import check_on_a_demo
from iwr_core.policy.protocol import Policy
from iwr_core.policy.remote.outside import Outside, OutsidePolicy
from iwr_core.robot.execution import Execution, Replay
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import name_and_arm, simulated_rig_names
from iwr_core.robot.task import Task

_REPLAY_HORIZON = 8


@dataclass(frozen=True, kw_only=True)
class Program:
    name: str
    policy: Policy
    execution: Execution
    horizon: int
    step_limit: int
    cameras: tuple[str, ...] = (MAIN,)
    view: dict[str, float] | None = None  # The policy's image size and crop, for the console.
    demo: Episode | None = None  # The demo, if this is a replay.
    scene: str | None = None  # The simulator's scene in which that demo was recorded.

    def replay_error(self, path: list[np.ndarray]) -> str:
        """Says how far a replay was from the demo's own path. It is empty for a policy."""
        if self.demo is None:
            return ""
        count = min(len(path), len(self.demo))
        errors_mm = 1000 * np.linalg.norm(path[:count] - self.demo.states[:count, :3], axis=1)
        text = f"The replay was {np.median(errors_mm):.0f} mm from the demo at the median"
        closed = np.flatnonzero(self.demo.actions[: count - 1, 6] == 0)
        grasp = f", and {errors_mm[closed[0] + 1]:.0f} mm at the grasp" if len(closed) else ""
        return f"{text}{grasp}."


def load_programs(settings: Settings) -> dict[str, Program]:
    """Loads all now, by checkpoint hash, since a delay would reveal which policy runs next."""
    if settings.replay:
        return {"": _replay(Path(settings.replay), settings)}
    task = settings.load_task()
    found = [find_policy(name, task.name, settings.folder) for name in settings.policies or [""]]
    return {policy.weights: _loaded(policy, task, settings) for policy in found}


def _loaded(entrant: Entrant, task: Task, settings: Settings) -> Program:
    rig, view = settings.load_rig(), None
    execution = entrant.execution(rig.step_hz, **settings.execution_choices)
    policy: Policy
    if isinstance(entrant, Outside):
        policy = OutsidePolicy.on(rig, entrant, task.instruction)
        check_on_a_demo(policy, entrant.name, task.name, settings.folder)
        horizon, cameras = entrant.horizon(execution.executed_steps), policy.adapter.camera_names
    else:
        import torch  # A replay does not need torch.

        torch.set_num_threads(max(1, cores() // 2))  # The arm's loop must never wait for a core.
        policy = entrant.load(settings.device, rig.grip(settings.simulated))
        checkpoint, config = entrant.checkpoint, entrant.checkpoint.config
        checkpoint.check_against(rig, settings.simulated)
        horizon, cameras, view = config.horizon, checkpoint.cameras, config.view
    return Program(
        name=entrant.name,
        policy=policy,
        execution=execution,
        horizon=horizon,
        step_limit=task.step_limit,
        cameras=cameras,
        view=view,
    )


def _replay(path: Path, settings: Settings) -> Program:
    episodes = list(itertools.islice(open_dataset(path), 2))
    require(len(episodes) == 1, f"{path} does not hold exactly one readable episode.")
    (demo,) = episodes
    require_drivable(
        demo.action_space.kind, "This episode's", "Replay a demo that a WidowX recorded."
    )
    require(
        settings.simulated or demo.rig not in simulated_rig_names(settings.folder),
        f"{path} was recorded in the simulator, which never drives a real arm. Add sim:=true.",
    )
    settings.load_rig().require_policies_from(name_and_arm(demo.rig)[1], "This episode")
    execution = Execution(executed_steps=2).overridden(
        _REPLAY_HORIZON, demo.rate_hz, **settings.execution_choices
    )
    return Program(
        name=f"a replay of {demo.name}",
        policy=Replay(demo.actions, execution.executed_steps),
        execution=execution,
        horizon=_REPLAY_HORIZON,
        step_limit=len(demo),
        demo=demo,
        scene=read_about(path).get("scene") if path.suffix == ".mcap" else None,
    )
