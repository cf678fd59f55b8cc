"""Runs the scripted operator in the teleop node, with the same clutch and services as a person."""

import math
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import MultiDOFJointState

from iwr.ros.clients import ArmClient, ChunkSender, Observer, reset_simulator
from iwr.ros.node import IwrNode
from iwr_core.common.errors import require
from iwr_core.common.files import visible
from iwr_core.data.recording.recorder import kept_episodes, set_discarded
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.teleop.controller import Sample
from iwr_core.sim.sink.operator import Operator, operator_for
from iwr_core.sim.sink.scenes import draw_scene, simulated

_MAX_FAILURES_IN_A_ROW = 5


class Scripted:
    def __init__(
        self,
        node: IwrNode,
        arm: ArmClient,
        sender: ChunkSender,
        show_buttons: Callable[[Sample, float], None],
        report: Callable[..., None],
    ) -> None:
        require(node.settings.simulated, "The scripted operator never drives a real arm.")
        self._node, self._arm, self._sender, self._show_buttons = node, arm, sender, show_buttons
        self._task, self._rig = node.settings.load_task(), node.settings.load_rig()
        self._folder, self._frame_s = node.settings.folder.demos(self._task.name), self._rig.frame_s
        self._report = report
        self._operator: Operator | None = None
        self._seen_s = -math.inf
        self._interruptions = 0  # The arm's count when the attempt began.
        self._cut_short_by: Reason | None = None
        self._tried: set[str] = set()  # Proposed scenes, at which it would fail the same way again.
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
            self._sender.release(seen)
            self._operator = None
            return
        landmarks = dict(zip(props.joint_names, map(wire.placed_at, props.transforms), strict=True))
        if chunk := operator.step(seen, landmarks):
            self._sender.send(chunk)
        trigger = 1 - chunk.points[0].pose.opening if chunk and chunk.points else 0
        pressed = frozenset(["grip"] * operator.hand.clutch.engaged)
        self._show_buttons(Sample(trigger=trigger, pressed=pressed), seen.time_s)
        if operator.done:
            self._sender.release(seen)
            self._operator = None
        else:
            self._sender.heartbeat(seen.time_s + self._frame_s)

    def _is_cut_short(self) -> bool:
        """Whether a stop or a homing ended the attempt. Its own grips count as take-overs."""
        arm = self._arm.status
        if arm.interruptions > self._interruptions and arm.interruption != Reason(Cause.TAKE_OVER):
            self._cut_short_by = arm.interruption
        return bool(self._cut_short_by)

    def _start(self) -> str:
        require(not self._node.script_running, "The operator is recording a demo already.")
        require(self._arm.status.mode != "stopped", "The arm is stopped. Resume it first.")
        self._node.run_script(self._record, ends_node=False)
        return "The scripted operator is recording one demo."

    def _record_all(self) -> None:
        failures = 0
        while len(kept_episodes(self._folder)) < (self._node.settings.demos or 0):
            self._node.wait_for("a resume", lambda: not self._arm.is_stopped_on_request, math.inf)
            failures = 0 if self._record() else failures + 1
            require(
                failures < _MAX_FAILURES_IN_A_ROW,
                f"The scripted operator failed {failures} times in a row. Check that the task's "
                "regions lie on the counter and inside the rig's box.",
            )
        self._node.say(f"Demos in {self._folder}: {len(kept_episodes(self._folder))}")

    def _record(self) -> bool:
        self._report(scripted=True)
        try:
            return self._attempt()
        finally:
            self._report(scripted=False)

    def _attempt(self) -> bool:
        """Records one attempt, and keeps it if it succeeds."""
        node = self._node
        scene = f"demo/{node.settings.seed}/{len(visible(self._folder, '*.mcap'))}"
        if (proposed := node.settings.proposed_scenes()) and proposed[0] not in self._tried:
            self._tried.add(scene := proposed[0])
        self._arm.home()
        self._interruptions, self._cut_short_by = self._arm.status.interruptions, None
        reset_simulator(node, scene)
        node.wait_for(
            "the new scene", lambda: self._progress["scene"] == scene and self._sender.is_connected
        )
        node.wait_for(  # The chunks must reach both it and the arm.
            "the recorder", lambda: self._recorder["connected"] and self._sender.subscribers > 1
        )
        self._wait_frames(2)
        node.call("recorder/start")
        self._wait_frames(1)
        self._operator = operator_for(draw_scene(simulated(self._task), scene), scene, self._rig)
        node.wait_for("the operator to finish", lambda: self._operator is None)
        self._wait_frames(2)  # The recorder must receive the last frames first.
        if self._cut_short_by:
            node.say(f"The scripted demo was ended by {self._cut_short_by}.")
        success = bool(self._progress["success"]) and not self._cut_short_by
        node.call("recorder/keep" if success else "recorder/discard")
        if not success:
            how = f"was ended by {self._cut_short_by}" if self._cut_short_by else "failed"
            set_discarded(visible(self._folder, "*.mcap")[-1], f"the scripted demo {how}")
        return success

    def _wait_frames(self, count: int) -> None:
        until_s = self._progress["time_s"] + (count - 0.5) * self._frame_s
        self._node.wait_for("the simulator", lambda: self._seen_s >= until_s)
