"""Teleoperation by the scripted operator, who works the same controls as a person would."""

import math
from typing import Any

from sensor_msgs.msg import Joy, MultiDOFJointState

from iwr import messages
from iwr.node import STREAM, IwrNode, run_node
from iwr.peers import ArmStatus, ChunkSender, Observer, reset_simulator
from iwr_core.common.errors import require
from iwr_core.common.files import visible
from iwr_core.data.recorder import kept_episodes
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation
from iwr_core.sim.operator import ScriptedOperator
from iwr_core.sim.props import simulated

_MOST_FAILURES = 5  # in a row


class TeleopNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("teleop")
        require(self.settings.simulated, "The scripted operator never drives a real arm.")
        task = self.settings.load_task()
        simulated(task)
        self._folder = self.settings.folder.demos(task.name)
        self._frame_s = self.settings.load_rig().frame_s
        self._operator: ScriptedOperator | None = None
        self._seen_s = -math.inf
        self._progress: dict[str, Any] = {"scene": "", "time_s": -math.inf, "success": False}
        self._arm, self._sender = ArmStatus(self), ChunkSender(self)
        self._buttons = self.create_publisher(Joy, "teleop/buttons", STREAM)
        Observer(self, MultiDOFJointState, "sim/props", self._on_frame)
        self.on_status("sim/progress", self._progress.update)
        self.serve("start", self._start)
        if self.settings.demos:
            self.run_script(self._record_all, ends_node=True)
        else:
            self.say("To have the scripted operator record a demo: iwr call teleop/start")

    def _on_frame(self, seen: Observation, props: MultiDOFJointState) -> None:
        self._seen_s = seen.time_s
        if (operator := self._operator) is None:
            return
        item, place = map(wire.placed_at, props.transforms)
        if chunk := operator.step(seen, item, place.position):
            self._sender.send(chunk)
        trigger = 1 - chunk.points[0].pose.opening if chunk and chunk.points else 0
        buttons = Joy(axes=[float(trigger)], buttons=[int(operator.gripping)])
        buttons.header.stamp = messages.stamp(seen.time_s)
        self._buttons.publish(buttons)
        if operator.phase == "done":
            self._sender.sign_off(seen)
            self._operator = None
        else:
            self._sender.beat(seen.time_s + self._frame_s)

    def _start(self) -> str:
        require(not self.script_running, "The operator is recording a demo already.")
        self.run_script(self._record, ends_node=False)
        return "The scripted operator is recording one demo."

    def _record_all(self) -> None:
        failures = 0
        while len(kept_episodes(self._folder)) < (self.settings.demos or 0):
            failures = 0 if self._record() else failures + 1
            require(
                failures < _MOST_FAILURES,
                f"The scripted operator failed {failures} times in a row. Check that the task's "
                "regions lie on the counter and inside the rig's box.",
            )
        self.say(f"{self._folder} holds {len(kept_episodes(self._folder))} demos.")

    def _record(self) -> bool:
        """One attempt, which is kept if it succeeds."""
        scene = f"demo/{self.settings.seed}/{len(visible(self._folder, '*.mcap'))}"
        self._arm.home()
        reset_simulator(self, scene)
        self.call("recorder/start")
        self.wait_for(
            "the new scene", lambda: self._progress["scene"] == scene and self._sender.heard
        )
        self._wait_frames(1)
        self._operator = ScriptedOperator(scene, self._frame_s)
        self.wait_for("the operator to finish", lambda: self._operator is None)
        self._wait_frames(2)  # The recorder must have had the last of it.
        success = bool(self._progress["success"])
        self.call("recorder/keep" if success else "recorder/discard")
        return success

    def _wait_frames(self, count: int) -> None:
        until_s = self._progress["time_s"] + (count - 0.5) * self._frame_s
        self.wait_for("the simulator", lambda: self._seen_s >= until_s)


if __name__ == "__main__":
    run_node("teleop", TeleopNode)
