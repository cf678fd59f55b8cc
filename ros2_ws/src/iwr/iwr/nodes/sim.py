"""The simulator's node, which replaces the arm's driver and the cameras."""

import itertools
import time

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage, JointState, MultiDOFJointState

from iwr.ros import messages
from iwr.ros.node import STREAM, IwrNode, run_node
from iwr_core.common.recorded import scenes_in
from iwr_core.robot import wire
from iwr_core.sim.sink.judge import Judge
from iwr_core.sim.sink.scenes import draw_scene, simulated
from iwr_core.sim.sink.world import World

_LONGEST_STEP_S = 0.1  # After a stall the world loses time, and does not race to catch up.
_RESEND_S = 0.25


class SimNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("sim")
        self._rig, self._task = self.settings.load_rig(), simulated(self.settings.load_task())
        about = ParameterDescriptor(description="the scene for the next reset; empty for a new one")
        self.declare_parameter("scene", "", about)
        self._resets = self._ticks = 0
        self._commanded = False
        self._free_scenes = (f"free/{self.settings.seed}/{n}" for n in itertools.count())
        self._scene = self._next_scene()
        self._world = World(self._rig, draw_scene(self._task, self._scene))
        dict(self._world.frames())  # The first frame is slow, and fails where there is no GL.
        self._stepped_s = time.monotonic()
        self._joints = self.create_publisher(JointState, "sim/joint_states", STREAM)
        self._images = {
            c.name: self.create_publisher(CompressedImage, wire.image_topic(c.name), STREAM)
            for c in self._rig.cameras
        }
        self._props = self.create_publisher(MultiDOFJointState, "sim/props", STREAM)
        self._progress = self.status_publisher("sim/progress")
        self._judge = Judge()
        self.create_subscription(JointState, "sim/joint_commands", self._on_command, STREAM)
        self.serve("reset", self._reset)
        if self.settings.fast:
            self._clock_out = self.create_publisher(Clock, "/clock", 1)
            self.create_timer(_RESEND_S, self._resend)
        else:
            self.create_timer(self._rig.period_s, self._follow_the_wall_clock)
        clock = "fast" if self.settings.fast else "wall"
        self.say(f"The arm and the camera are simulated, on the {clock} clock.")

    def _now_s(self) -> float:
        if self.settings.fast:
            return 1 + self._ticks * self._rig.period_s
        return self.get_clock().now().nanoseconds * 1e-9

    def _on_command(self, message: JointState) -> None:
        joints = messages.joints_of(self._rig.model, message)
        if joints is None or not joints.is_plausible(self._rig.model) or not self.is_ours(message):
            return
        self._world.command(joints)
        self._commanded = True
        if self.settings.fast and abs(wire.seconds(message.header.stamp) - self._now_s()) < 1e-6:
            self._step(self._rig.period_s)

    def _resend(self) -> None:
        """Repeats the joint state for an arm node that started late, as the clock waits for it."""
        if time.monotonic() - self._stepped_s > _RESEND_S:
            self._publish_joints(self._now_s())

    def _follow_the_wall_clock(self) -> None:
        self._step(min(time.monotonic() - self._stepped_s, _LONGEST_STEP_S))

    def _step(self, dt_s: float) -> None:
        self._stepped_s, self._ticks = time.monotonic(), self._ticks + 1
        self._world.step(dt_s if self._commanded else 0)  # No sag before the first command.
        now_s = self._now_s()
        self._publish_joints(now_s)
        if self.settings.fast:
            self._clock_out.publish(Clock(clock=messages.stamp(now_s)))
        if self._ticks % self._rig.ticks_per_frame == 0:
            self._publish_scene(now_s)

    def _publish_joints(self, now_s: float) -> None:
        joints, frame_id = self._world.joints(), self.settings.frame_id
        self._joints.publish(messages.joints_message(self._rig.model, joints, now_s, frame_id))

    def _publish_scene(self, now_s: float) -> None:
        world, landmarks, frame_id = self._world, self._world.landmarks(), self.settings.frame_id
        for name, jpeg in world.frames().items():
            self._images[name].publish(messages.image_message(jpeg, now_s, frame_id))
        props = MultiDOFJointState(
            header=messages.header(now_s, frame_id),
            joint_names=list(landmarks),
            transforms=[messages.transform(at.position, at.rotation) for at in landmarks.values()],
        )
        self._props.publish(props)
        self._judge.watch(world, now_s)
        self._progress(
            time_s=now_s,
            scene=self._scene,
            resets=self._resets,
            success=world.succeeded(),
            first_success_s=self._judge.success_s,
            spoiled_s=self._judge.spoiled_s,
            reached_s=self._judge.reached_s,
            failure=None if world.succeeded() else self._judge.failure,
        )

    def _next_scene(self) -> str:
        """The one that was asked for, or else a proposed one, or else one that no demo has."""
        asked = self.get_parameter("scene").value
        if scenes := [asked] if asked else self.settings.proposed_scenes():
            return str(scenes[0])
        recorded = scenes_in(self.settings.folder.demos(self.settings.load_task().name)).values()
        return next(scene for scene in self._free_scenes if scene not in recorded)

    def _reset(self) -> str:
        self._resets += 1
        self._scene, self._judge = self._next_scene(), Judge()
        self.set_parameters([Parameter("scene", value="")])
        self._world.set_scene(draw_scene(self._task, self._scene))
        return f"The scene is {self._scene}."

    def close(self) -> None:
        self._world.close()


def main() -> None:
    run_node("sim", SimNode)


if __name__ == "__main__":
    main()
