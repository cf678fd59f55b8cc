"""Scoring a trial by the simulator's state."""

from iwr_core.evaluation.entries import Failure
from iwr_core.sim.world import World


class Referee:
    """Show it every frame of one trial."""

    def __init__(self) -> None:
        self.reached_s: list[float] = []  # when each sub-goal was first reached
        self.success_s: float | None = None
        self.failure: Failure = "no grasp"  # if the trial were to end now

    def watch(self, world: World, time_s: float) -> None:
        holding = world.subgoals()
        # A later sub-goal vouches for those before it, however the item got there.
        reached = max((count for count, holds in enumerate(holding, 1) if holds), default=0)
        self.reached_s += [time_s] * (reached - len(self.reached_s))
        if holding[-1] and self.success_s is None:
            self.success_s = time_s
        if self.reached_s:
            place = world.where_the_item_lies()
            going_well = world.item_is_held() or place == world.scene.place
            self.failure = "stalled" if going_well else "wrong place" if place else "dropped"
