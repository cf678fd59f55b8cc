"""The sink's world and the `Arm` in one process, stepped in the same order as in the fast graph."""

from iwr_core.robot.arm import Arm
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.ending import Ending
from iwr_core.robot.health import Joints
from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import SimTask
from iwr_core.sim.environment import Environment, Judgement
from iwr_core.sim.sink.judge import Judge
from iwr_core.sim.sink.props import Scene
from iwr_core.sim.sink.scenes import draw_scene, trial_scene
from iwr_core.sim.sink.world import World


class Simulation(Environment[Observation, Chunk | None]):
    """A step lasts one camera frame, and may begin with a new chunk from the policy."""

    def __init__(self, rig: Rig, task: SimTask) -> None:
        self.rig, self._task, scene = rig, task, draw_scene(task, "")
        self.world = World(rig, scene)
        self.restart(rig, scene)

    def reset(self, seed: int, condition: int) -> None:
        self.restart(self.rig, draw_scene(self._task, trial_scene(seed, condition)))

    def restart(self, rig: Rig, scene: Scene) -> None:
        """Lays out any scene, with the arm at rest at `rig`'s start pose. Nothing carries over."""
        self.arm, self._judge, self._ticks = Arm(rig, "sim/base_link"), Judge(), 0
        self.world.set_scene(scene)
        self.world.place_arm(Joints(rig.limiter.solve(rig.start_pose), rig.start_pose.finger_m))
        self.arm.on_joints(self.world.joints(), self.time_s)
        for _ in range(round(1 / rig.frame_s)):  # The arm settles under gravity for a second.
            self.next_frame()

    @property
    def time_s(self) -> float:
        return self._ticks * self.rig.period_s

    def step(self, command: Chunk | None) -> None:
        if command is not None:
            self.arm.on_chunk("policy", command, self.time_s)
        self.arm.on_heartbeat(self.time_s)
        self.next_frame()

    def next_frame(self) -> None:
        for _ in range(self.rig.ticks_per_frame):
            self._ticks += 1
            self.world.step(self.rig.period_s)
            self.arm.on_joints(self.world.joints(), self.time_s)
            if command := self.arm.tick(self.time_s):
                self.world.command(command)

    def observe(self) -> Observation:
        arm, frames = self.arm, self.world.frames()
        return Observation(self.time_s, arm.frame_id, arm.measured, arm.target, frames, arm.holds)

    def judge(self) -> Judgement:
        self._judge.watch(self.world, self.time_s)
        reached = len(self._judge.reached_s)
        if self._judge.success_s is not None:
            return Judgement(Ending("success"), reached)
        if self._judge.spoiled_s is not None:
            return Judgement(Ending("unrecoverable"), reached, self._judge.failure)
        if self.arm.mode == "stopped":
            return Judgement(Ending.of_interruption(self.arm.status), reached)
        return Judgement(None, reached, self._judge.failure)

    def close(self) -> None:
        self.world.close()
