"""The scripted operator on the graph. It works the same clutch and services as a person."""

import math
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import MultiDOFJointState

from iwr.node import IwrNode
from iwr.peers import ArmStatus, ChunkSender, Observer, reset_simulator
from iwr_core.common.errors import require
from iwr_core.common.files import visible
from iwr_core.data.recorder import kept_episodes
from iwr_core.robot import wire
from iwr_core.robot.arm import TAKE_OVER
from iwr_core.robot.controller import Sample
from iwr_core.robot.observation import Observation
from iwr_core.sim.operator import ScriptedOperator

_MOST_FAILURES = 5  # in a row


class Scripted:
    def __init__(
        self,
        node: IwrNode,
        arm: ArmStatus,
        sender: ChunkSender,
        show_buttons: Callable[[Sample, float], None],
    ) -> None:
        require(node.settings.simulated, "The scripted operator never drives a real arm.")
        self._node, self._arm, self._sender, self._show_buttons = node, arm, sender, show_buttons
        self._folder = node.settings.folder.demos(node.settings.load_task().name)
        rig = node.settings.load_rig()
        self._frame_s, self._limits = rig.frame_s, rig.limits
        self._operator: ScriptedOperator | None = None
        self._seen_s = -math.inf
        self._interruptions = 0  # the arm's count when the attempt began
        self._cut_short_by = ""
        self._progress: dict[str, Any] = {"scene": "", "time_s": -math.inf, "success": False}
        Observer(node, MultiDOFJointState, "sim/props", self._on_frame)
        node.on_status("sim/progress", self._progress.update)
        self._recorder: dict[str, Any] = {"connected": False}
        node.on_status("recorder/status", self._recorder.update)
        node.serve("start", self._start)
        if node.settings.demos:
            node.run_script(self._record_all, ends_node=True)

    def _on_frame(self, seen: Observation, props: MultiDOFJointState) -> None:
        self._seen_s = seen.time_s
        if (operator := self._operator) is None:
            return
        if self._is_cut_short():
            self._show_buttons(Sample(), seen.time_s)
            self._sender.sign_off(seen)
            self._operator = None
            return
        landmarks = dict(zip(props.joint_names, map(wire.placed_at, props.transforms), strict=True))
        if chunk := operator.step(seen, landmarks):
            self._sender.send(chunk)
        trigger = 1 - chunk.points[0].pose.opening if chunk and chunk.points else 0
        pressed = frozenset(["grip"] * operator.gripping)
        self._show_buttons(Sample(trigger=trigger, pressed=pressed), seen.time_s)
        if operator.phase == "done":
            self._sender.sign_off(seen)
            self._operator = None
        else:
            self._sender.beat(seen.time_s + self._frame_s)

    def _is_cut_short(self) -> bool:
        """By a stop or a homing, after which it must not go on. Its own grips are take-overs."""
        arm = self._arm
        if arm.interruptions > self._interruptions and arm.interrupted_by != TAKE_OVER:
            self._cut_short_by = arm.interrupted_by
        return bool(self._cut_short_by)

    def _start(self) -> str:
        require(not self._node.script_running, "The operator is recording a demo already.")
        require(self._arm.mode != "stopped", "The arm is stopped. Resume it first.")
        self._node.run_script(self._record, ends_node=False)
        return "The scripted operator is recording one demo."

    def _record_all(self) -> None:
        failures = 0
        while len(kept_episodes(self._folder)) < (self._node.settings.demos or 0):
            self._node.wait_for("a resume", lambda: not self._is_stopped_by_a_person(), math.inf)
            failures = 0 if self._record() else failures + 1
            require(
                failures < _MOST_FAILURES,
                f"The scripted operator failed {failures} times in a row. Check that the task's "
                "regions lie on the counter and inside the rig's box.",
            )
        self._node.say(f"Demos in {self._folder}: {len(kept_episodes(self._folder))}")

    def _is_stopped_by_a_person(self) -> bool:
        return (self._arm.mode, self._arm.reason) == ("stopped", wire.STOPPED_ON_REQUEST)

    def _record(self) -> bool:
        """One attempt, which is kept if it succeeds."""
        node = self._node
        scene = f"demo/{node.settings.seed}/{len(visible(self._folder, '*.mcap'))}"
        self._arm.home()
        self._interruptions, self._cut_short_by = self._arm.interruptions, ""
        reset_simulator(node, scene)
        node.wait_for(
            "the new scene", lambda: self._progress["scene"] == scene and self._sender.heard
        )
        node.wait_for(  # The chunks must reach both it and the arm.
            "the recorder", lambda: self._recorder["connected"] and self._sender.listeners > 1
        )
        self._wait_frames(2)
        node.call("recorder/start")
        self._wait_frames(1)
        self._operator = ScriptedOperator(scene, self._frame_s, self._limits)
        node.wait_for("the operator to finish", lambda: self._operator is None)
        self._wait_frames(2)  # The recorder must have had the last of it.
        if self._cut_short_by:
            node.say(f"The scripted demo was ended by {self._cut_short_by}.")
        success = bool(self._progress["success"]) and not self._cut_short_by
        node.call("recorder/keep" if success else "recorder/discard")
        return success

    def _wait_frames(self, count: int) -> None:
        until_s = self._progress["time_s"] + (count - 0.5) * self._frame_s
        self._node.wait_for("the simulator", lambda: self._seen_s >= until_s)
