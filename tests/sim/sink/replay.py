from iwr_core.robot.execution import Execution, Replay, start_rollout
from iwr_core.sim.rollout import ChunkPlayer, roll_out


def replay(sink, demo, steps):
    """Rolls out the demo's first labels, as if a policy had predicted them."""
    rollout = start_rollout(Execution(executed_steps=3), 1, steps, sink.rig.lag_s)
    return roll_out(sink, ChunkPlayer(Replay(demo.actions, 3), rollout, 0.1))
