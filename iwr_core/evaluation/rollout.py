"""A rollout in the simulator without ROS, through the same objects that the nodes wrap."""

import time
from dataclasses import dataclass

from iwr_core.evaluation.entries import STEP_LIMIT, SUCCESS, Failure
from iwr_core.evaluation.referee import Referee
from iwr_core.robot.execution import Actor, Execution, start_rollout
from iwr_core.robot.observation import Observation
from iwr_core.sim.simulation import Simulation


@dataclass(frozen=True, kw_only=True)
class Outcome:
    ended_by: str
    reached: int  # of the sub-goals that the simulator judges
    failure: Failure | None
    limit_hits: int
    latency_s: float  # of the slowest prediction, on the wall clock
    frames: list[Observation]


def roll_out(
    simulation: Simulation, actor: Actor, execution: Execution, step_limit: int, delay_s: float
) -> Outcome:
    """From the scene as it stands. The clock waits for the actor, and charges it `delay_s`."""
    arm, referee, latency_s = simulation.arm, Referee(), 0.0
    frames: list[Observation] = []
    rollout = start_rollout(execution, actor.history, step_limit, simulation.rig.lag_s)

    def outcome(ended_by: str, failure: Failure | None) -> Outcome:
        return Outcome(
            ended_by=ended_by,
            reached=len(referee.reached_s),
            failure=failure,
            limit_hits=arm.limit_hits,
            latency_s=latency_s,
            frames=frames,
        )

    actor.reset()
    while True:
        frames.append(seen := simulation.observe(with_image=True))
        referee.watch(simulation.world, seen.time_s)
        if referee.success_s is not None:
            return outcome(SUCCESS, None)
        if arm.mode == "stopped":
            return outcome(arm.interrupted_by, "safety stop")
        if history := rollout.observe(seen):
            asked_s = time.monotonic()
            actions = actor.act(history)
            latency_s = max(latency_s, time.monotonic() - asked_s)
            arm.on_chunk("policy", rollout.plan(actions, seen.time_s + delay_s), seen.time_s)
        if rollout.finished:
            return outcome(STEP_LIMIT, referee.failure)
        arm.on_heartbeat(seen.time_s)
        simulation.next_frame()
