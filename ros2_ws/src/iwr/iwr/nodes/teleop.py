"""The teleop node turns a controller's motion into chunks, and its buttons into service calls."""

import dataclasses
import functools
import math
import threading
import time
from typing import Any

from sensor_msgs.msg import CompressedImage, Joy, MultiDOFJointState

from iwr.drivers import adb
from iwr.nodes.parts.scoring_buttons import ScoringButtons
from iwr.nodes.parts.scripted import Scripted
from iwr.ros import messages
from iwr.ros.clients import NEWEST_FRAME, ArmClient, ChunkSender
from iwr.ros.node import STREAM, IwrNode, run_node
from iwr.ros.watchdog import send_heartbeats
from iwr_core.robot import wire
from iwr_core.robot.observation import Observation
from iwr_core.robot.teleop.controller import Controller, Sample

_CAMERA_SILENCE_S = 0.5
_SERVICES = """arm/stop arm/resume arm/home policy/start policy/stop
               recorder/start recorder/keep recorder/discard"""


class TeleopNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("teleop")
        send_heartbeats(self)
        settings, rig = self.settings, self.settings.load_rig()
        self._controller = Controller(rig.limiter, math.radians(settings.forward))
        self._arm, self._sender = ArmClient(self), ChunkSender(self)
        self._seen: Observation | None = None
        self._frames_s = {camera.name: -math.inf for camera in rig.cameras}
        self._recorder: dict[str, Any] = {"recording": False}
        self._buttons = self.create_publisher(Joy, "teleop/buttons", STREAM)
        self._publish_status = self.status_publisher("teleop/status")
        self._status: dict[str, Any] = {"notice": "", "hold": "", "scripted": False}
        self._publish_status(**self._status)
        self._faults, self._held_by = 0, ""
        if settings.simulated and settings.scripted_operator:
            Scripted(self, self._arm, self._sender, self._show_buttons, self._report)
        if settings.fast:
            return  # No person can keep up with the fast clock.
        self.create_subscription(MultiDOFJointState, wire.TARGET, self._on_target, 1)
        for camera in self._frames_s:
            topic, on_frame = wire.image_topic(camera), functools.partial(self._on_frame, camera)
            self.create_subscription(CompressedImage, topic, on_frame, NEWEST_FRAME, raw=True)
        self.create_subscription(Joy, "teleop/hand", self._on_hand, 10)
        for service in _SERVICES.split():
            self.client_of(service)  # Discovered early, so that a stop never waits.
        self.on_status("recorder/status", self._recorder.update)
        scores = settings.scoring_buttons
        self._scoring = ScoringButtons(self, self._call, self._notify) if scores else None
        if settings.input == "oculus":
            self._hands = self.create_publisher(Joy, "teleop/hand", 10)
            arguments = settings.hand, self._on_oculus, self.ending, self._notify
            threading.Thread(target=adb.follow_oculus, args=arguments, daemon=True).start()

    def _on_oculus(self, sample: Sample) -> None:
        self._hands.publish(messages.hand_message(sample))

    def _on_target(self, message: MultiDOFJointState) -> None:
        if self.is_ours(message):
            target = wire.pose_of(message.joint_names, message.transforms)
            time_s = wire.seconds(message.header.stamp)
            self._seen = Observation(time_s, message.header.frame_id, target, target)

    def _on_frame(self, camera: str, _: bytes) -> None:
        self._frames_s[camera] = time.monotonic()

    def _on_hand(self, message: Joy) -> None:
        if (seen := self._seen) is None:
            return
        sample, clutch = messages.sample_of(message), self._controller.clutch
        blocked, seen = self._why_blocked(), dataclasses.replace(seen, holds=self._arm.status.holds)
        scoring = bool(self._scoring and self._scoring.scoring)  # The stick then counts sub-goals.
        chunk, presses = self._controller.update(sample, seen, not blocked, not scoring)
        if chunk is not None:
            self._sender.send(chunk)
        self._show_buttons(sample, seen.time_s)
        if "grip" in sample.pressed and not clutch.engaged:
            self._held_by = blocked or self._held_by or clutch.let_go_because
            fix = "Let go of the keys, and press one" if sample.from_keys else "Let go, and grip"
            cause = f"The arm holds: {self._held_by}. " if self._held_by else ""
            self._report(hold=f"{cause}{fix} again.")
        else:
            self._held_by = ""
            self._report(hold="")
        for button in presses:
            self._on_press(button, sample)

    def _why_blocked(self) -> str:
        """Says why the operator may not move the arm now, if so. The clutch then disengages."""
        arm, faults, self._faults = self._arm.status, self._faults, self._arm.status.faults
        blind = time.monotonic() - min(self._frames_s.values()) > _CAMERA_SILENCE_S
        if not self._arm.is_drivable:
            return f"it was {arm.mode}"
        if self.script_running:
            return "the scripted operator was driving"
        if blind and not self.settings.camera_optional:
            return "a camera fell silent"
        is_new_fault = arm.faults != faults and self._controller.clutch.engaged
        return str(arm.fault or "") if is_new_fault else ""

    def _on_press(self, button: str, sample: Sample) -> None:
        deploying, recording = self.settings.rollout_buttons, self._recorder["recording"]
        if button == "stick":
            self._call("arm/stop")
        elif self._scoring and self._scoring.scoring:
            self._scoring.on_press(button)
        elif button == "stick_forward" and "grip" not in sample.pressed:
            self._notify("Forward is now where the controller points.")
        elif button == "primary" and self._arm.status.mode == "stopped":
            self._call("arm/resume")
        elif self._scoring:
            self._scoring.on_press(button)
        elif self._status["scripted"]:
            self._notify("The scripted operator is recording.")
        elif button == "primary":
            start = "policy/start" if deploying else "recorder/start"
            self._call("recorder/keep" if recording else start)
        elif button == "secondary":
            if deploying:
                self.call_later("policy/stop")
            self._call("recorder/discard" if recording else "arm/home")

    def _call(self, service: str) -> None:
        self.call_later(service).add_done_callback(
            lambda answer: self._notify(str(answer.exception() or answer.result()))
        )

    def _show_buttons(self, sample: Sample, time_s: float) -> None:
        self._buttons.publish(messages.buttons_message(sample, time_s))

    def _notify(self, notice: str) -> None:
        self._report(notice=notice)

    def _report(self, **changes: str | bool) -> None:
        """Publishes a `notice`, which answers a button, or `hold`: why the grip moves nothing."""
        if self._status | changes != self._status:
            self._status |= changes
            self._publish_status(**self._status)
            if self.settings.input == "oculus":  # That headset cannot show the console.
                for text in filter(None, (changes.get("notice"), changes.get("hold"))):
                    self.say(str(text))


def main() -> None:
    run_node("teleop", TeleopNode)


if __name__ == "__main__":
    main()
