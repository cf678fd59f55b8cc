"""The console node serves the operator's web page, and passes its commands to the other nodes."""

import asyncio
import functools
import json
import shutil
import threading
import time
from concurrent.futures import Future
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Joy, MultiDOFJointState
from std_msgs.msg import String

from iwr.console.access import check_address
from iwr.console.library import Library
from iwr.console.server import Server
from iwr.drivers import adb
from iwr.ros import messages
from iwr.ros.clients import NEWEST_FRAME, ArmClient
from iwr.ros.node import IwrNode, run_node
from iwr.ros.watchdog import send_heartbeats
from iwr_core.common.errors import IwrError, require
from iwr_core.learners.table import learner_named, learners
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.robot import wire
from iwr_core.robot.pose import Pose
from iwr_core.robot.setup import RigDraft
from iwr_core.robot.teleop.controller import Sample

_SERVICES = {
    "arm": ("stop", "resume", "home", "park"),
    "recorder": ("start", "keep", "discard"),
    "trainer": ("estimate", "retrieve", "start", "cancel"),
    "policy": ("start", "stop"),
    "teleop": ("start",),
    "sim": ("reset",),
    "evaluator": ("next", "practice", "retake"),
}
_REPORTERS = ("recorder", "trainer", "policy", "teleop", "camera", "evaluator")
_SPOILS_A_RECORDING = ("arm/home", "arm/park", "sim/reset")
_SILENCE_S = 1.0


class ConsoleNode(IwrNode):
    def __init__(self) -> None:
        super().__init__("console")
        send_heartbeats(self)
        settings = self.settings
        self._task, self._rig = settings.load_task(), settings.load_rig()
        self._draft = RigDraft(settings.saved_rig()) if settings.edit_rig else None
        learner = learner_named(settings.learner.lower()) if settings.learner else learners()[0]
        preset = settings.preset or learner.preset(has_gpu=False, has_camera=True)
        self._view = load_preset(preset, settings.folder).policy.view
        self._newest: dict[str, tuple[float, Any]] = {}  # By topic: arrival time, message.
        self._reports: dict[str, dict[str, Any]] = {name: {} for name in _REPORTERS}
        self._headset = self._saved = ""
        self._arm = ArmClient(self)
        self._hand = self.create_publisher(Joy, "teleop/hand", 10)
        self._verdicts = self.create_publisher(String, "evaluator/verdict", 10)
        for topic in (wire.image_topic(camera.name) for camera in self._rig.cameras):
            note = functools.partial(self._note, topic)
            self.create_subscription(CompressedImage, topic, note, NEWEST_FRAME)
        for topic in (wire.STATE, wire.TARGET):
            note = functools.partial(self._note, topic)
            self.create_subscription(MultiDOFJointState, topic, note, qos_profile_sensor_data)
        for name in _REPORTERS:
            self.on_status(f"{name}/status", functools.partial(self._on_report, name))
        for service in (f"{node}/{name}" for node, names in _SERVICES.items() for name in names):
            self.client_of(service)  # Discovered early, so that a stop never waits.
        self.client_of("camera/lock")
        grip = self._rig.grip(settings.simulated)
        self._server = Server(self, Library(settings.folder, self._task.name, settings.prior, grip))
        self._listen()

    def _listen(self) -> None:
        settings = self.settings
        port = self._server.listen(settings.port)
        self.say(f"Open http://localhost:{port}")
        if settings.wifi:
            address = check_address(settings.wifi)
            tls_port = self._server.listen(
                port + 1, address, settings.folder.cache / "certificates"
            )
            code = self._server.pairing.code
            self.say(f"On the headset, open https://{address}:{tls_port} and enter the code {code}")
        elif settings.input == "page" and shutil.which("adb"):
            arguments = port, self.ending, self._on_headset
            threading.Thread(target=adb.keep_reversed, args=arguments, daemon=True).start()

    def _on_report(self, node: str, report: dict[str, Any]) -> None:
        if node == "policy" and self.settings.compare_policies:
            report = {"problem": report["problem"]}  # Even the latency would unblind a trial.
        self._reports[node] = report

    def _on_headset(self, text: str) -> None:
        if text != self._headset:
            self._headset = text
            self.say(text)

    def _note(self, topic: str, message: Any) -> None:
        if self.is_ours(message):
            self._newest[topic] = time.monotonic(), message

    def _fresh(self, topic: str) -> Any:
        heard_s, message = self._newest.get(topic, (0.0, None))
        return message if time.monotonic() - heard_s < _SILENCE_S else None

    def _pose(self, topic: str) -> Pose | None:
        message = self._fresh(topic)
        return message and wire.pose_of(message.joint_names, message.transforms)

    def frame(self, camera: str) -> bytes | None:
        image = self._fresh(wire.image_topic(camera))
        return None if image is None else bytes(image.data)

    def _health(self) -> dict[str, Any]:
        arm, measured, target = self._arm.status, self._pose(wire.STATE), self._pose(wire.TARGET)
        if target is None:
            reason = arm.mode == "waiting" and arm.reason
            return {"mode": "waiting", "reason": str(reason or "nothing is heard from the arm")}
        health: dict[str, Any] = {"mode": arm.mode, "reason": str(arm.reason or "")}
        health |= {"free": self._arm.is_free, "drivable": self._arm.is_drivable}
        health |= {"limit_hits": arm.limit_hits, "interruptions": arm.interruptions}
        health["gripper_command"] = target.opening
        if measured is not None:
            health |= {"state": measured.state.tolist(), "load": self._arm.load}
            health["tracking"] = [measured.distance_m(target), self._rig.limits.tracking_error_m]
        return health

    def status(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "graph": settings.console_view,
            "task": self._task.name,
            "instruction": self._task.instruction,
            "simulated": settings.simulated,
            "input": settings.input,
            "hand": settings.hand,
            "speed": settings.speed,
            "headset": self._headset,
            "arm": self._health(),
            "operator_ready": self.client_of("teleop/start").service_is_ready(),
            "cameras": {
                c.name: self._fresh(wire.image_topic(c.name)) is not None for c in self._rig.cameras
            },
            "view": self._reports["policy"].get("view") or self._view,
            "setup": self._draft
            and {
                **self._draft.marks,
                "lock": self._draft.camera_controls or None,
                "problem": self._draft.problem,
                "saved": self._saved,
            },
            **self._reports,
        }

    def drive(self, sample: Sample) -> None:
        if self.settings.input == "page" or sample.from_keys:
            self._hand.publish(messages.hand_message(sample))

    def judge(self, verdict: str) -> None:
        require(self._verdicts.get_subscription_count(), "No evaluation is waiting for a score.")
        self._verdicts.publish(String(data=verdict))

    def act(self, action: str) -> Future[str]:
        node, _, name = action.partition("/")
        if node == "setup" and self._draft:
            servers_loop = asyncio.get_running_loop()
            return asyncio.run_coroutine_threadsafe(self._set_up(self._draft, name), servers_loop)
        require(name in _SERVICES.get(node, ()), f"There is no action {action!r}.")
        require(
            not (action in _SPOILS_A_RECORDING and self._reports["recorder"].get("recording")),
            "That would spoil the recording. Keep or discard it first.",
        )
        require(
            not (node == "recorder" and self._reports["teleop"].get("scripted")),
            "The scripted operator is recording, and keeps its demo if it succeeds.",
        )
        require(
            self.client_of(action).service_is_ready(),
            f"The {node} is not ready yet. Try again in a moment.",
        )
        return self.call_later(action)

    async def _set_up(self, draft: RigDraft, step: str) -> str:
        if step == "lock" and self.settings.simulated:
            draft.camera_controls = {camera.name: {} for camera in self._rig.cameras}
            return "The simulated camera has nothing to lock."
        if step == "lock":
            locked = await asyncio.wrap_future(self.call_later("camera/lock"))
            draft.camera_controls = json.loads(locked)
            names = ", ".join(sorted(set().union(*draft.camera_controls.values())))
            return f"Locked: {names}." if names else "It has no controls to lock."
        if step == "save":
            self._save(draft)
            return "Saved."
        measured, target = self._pose(wire.STATE), self._pose(wire.TARGET)
        if measured is None or target is None:
            raise IwrError("Nothing is heard from the arm.")
        answer, self._saved = draft.mark(step, measured, target), ""
        return answer

    def _save(self, draft: RigDraft) -> None:
        """Saves the rig file. In the simulator it is the simulated rig's, never a real arm's."""
        folder, simulated = self.settings.folder, self.settings.simulated
        draft.delivered = self._reports["camera"].get("delivered", {})
        draft.save(path := folder.root / "rigs/sim.yaml" if simulated else folder.rig)
        self.say(f"Saved {path}")
        scope = " The simulator keeps to it in this workspace until you delete it." * simulated
        self._saved = (
            f"Saved {path}.{scope} To record demos, press Ctrl-C in the terminal and run "
            f"`iwr up collect{' sim:=true' * simulated}`."
        )

    def close(self) -> None:
        self._server.close()


def main() -> None:
    run_node("console", ConsoleNode)


if __name__ == "__main__":
    main()
