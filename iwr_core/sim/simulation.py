"""The world and the arm's core in one process, in the order that the fast ROS graph runs them."""

from iwr_core.robot.arm import Arm
from iwr_core.robot.health import Joints
from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import Rig
from iwr_core.sim.props import Scene
from iwr_core.sim.world import World


class Simulation:
    def __init__(self, rig: Rig, scene: Scene) -> None:
        self.world = World(rig, scene)
        self.rig = rig
        self.restart(rig, scene)

    def restart(self, rig: Rig, scene: Scene) -> None:
        """A new scene, with the arm at rest at `rig`'s start pose. Nothing else carries over."""
        self.arm, self._ticks = Arm(rig, "sim/base_link"), 0
        self.world.set_scene(scene)
        self.world.place_arm(Joints(rig.limits.solve(rig.start_pose), rig.start_pose.finger_m))
        self.arm.on_joints(self.world.joints(), self.time_s)
        for _ in range(round(1 / rig.frame_s)):  # It sinks to where gravity holds it.
            self.next_frame()

    @property
    def time_s(self) -> float:
        return self._ticks * self.rig.period_s

    def next_frame(self) -> None:
        for _ in range(self.rig.ticks_per_frame):
            self._ticks += 1
            self.world.step(self.rig.period_s)
            self.arm.on_joints(self.world.joints(), self.time_s)
            if command := self.arm.tick(self.time_s):
                self.world.command(command)

    def observe(self, with_image: bool) -> Observation:
        frames = self.world.frames() if with_image else {}
        arm = self.arm
        return Observation(self.time_s, arm.frame_id, arm.measured, arm.target, frames, arm.holds)

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *_: object) -> None:
        self.world.close()
