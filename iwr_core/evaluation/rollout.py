"""A rollout in the simulator without ROS, through the same objects that the nodes wrap."""

from dataclasses import dataclass

from iwr_core.evaluation.log import STEP_LIMIT, SUCCESS
from iwr_core.robot.execution import Actor, Execution, start_rollout
from iwr_core.robot.observation import Observation
from iwr_core.sim.simulation import Simulation


@dataclass(frozen=True)
class Outcome:
    ended_by: str
    limit_hits: int
    frames: list[Observation]


def roll_out(
    simulation: Simulation, actor: Actor, execution: Execution, step_limit: int, delay_s: float
) -> Outcome:
    """From the scene as it stands. The clock waits for the actor, and charges it `delay_s`."""
    arm, frames = simulation.arm, []
    rollout = start_rollout(execution, actor.history, step_limit, simulation.rig.lag_s)
    actor.reset()
    while True:
        frames.append(seen := simulation.observe(with_image=True))
        if simulation.world.succeeded():
            return Outcome(SUCCESS, arm.limit_hits, frames)
        if history := rollout.observe(seen):
            arm.on_chunk(
                "policy", rollout.plan(actor.act(history), seen.time_s + delay_s), seen.time_s
            )
        if rollout.finished or arm.mode == "stopped":
            return Outcome(STEP_LIMIT if rollout.finished else arm.reason, arm.limit_hits, frames)
        arm.on_heartbeat(seen.time_s)
        simulation.next_frame()
