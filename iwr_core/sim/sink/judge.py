"""Scores a trial from the simulator's true state."""

from iwr_core.robot.ending import Failure
from iwr_core.sim.sink.world import World


class Judge:
    """Tracks the progress of one trial. Call `watch` at every frame."""

    def __init__(self) -> None:
        self.reached_s: list[float] = []  # The time at which each sub-goal was first reached.
        self.success_s: float | None = None
        self.spoiled_s: float | None = None  # When it took something, though the item was absent.
        self.failure: Failure = "no grasp"  # The kind of failure, if the trial were to end now.

    def watch(self, world: World, time_s: float) -> None:
        if world.scene.absent:
            self.failure = "other"
            if self.spoiled_s is None and world.something_was_taken():
                self.spoiled_s = time_s
            return
        holding = world.subgoals()
        # Reaching a sub-goal also counts as reaching all those before it.
        reached = max((count for count, holds in enumerate(holding, 1) if holds), default=0)
        self.reached_s += [time_s] * (reached - len(self.reached_s))
        if holding[-1] and self.success_s is None:
            self.success_s = time_s
        if world.scene.skill == "push" or (world.scene.skill == "wipe" and world.wiped.any()):
            self.failure = "stalled"
        elif world.scene.skill == "pour" and world.beads_are_spilled():
            self.failure = "dropped"
        elif world.scene.skill == "park" and self.reached_s and not world.item_is_held():
            self.failure = "wrong place"
        elif len(self.reached_s) > (world.scene.skill == "drawer"):  # It has been lifted.
            place = world.where_the_item_lies()
            going_well = world.item_is_held() or place == world.scene.place
            self.failure = "stalled" if going_well else "wrong place" if place else "dropped"
