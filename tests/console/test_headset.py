"""Chromium, with Meta's emulator as a Quest, on the real page and over real ROS."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from sensor_msgs.msg import MultiDOFJointState
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr_core import open_dataset
from support import run_iwr, wait_until

NEEDS_WEBGL = True


class Quest:
    def __init__(self, page, probe, hand="right"):
        self.page, self._probe, self._hand = page, probe, f"quest.controllers.{hand}"
        expect(page.locator("#mode")).to_have_text("Holding")
        page.locator("#enter-vr").click()
        self.wait(0.5)

    def wait(self, seconds):
        self.page.wait_for_timeout(seconds * 1000)

    def set(self, button, value):
        self.page.evaluate(f"{self._hand}.updateButtonValue('{button}', {value})")
        self.wait(0.2)

    def click(self, button):
        self.set(button, 1)
        self.set(button, 0)

    def grip(self):
        def taken():
            self.set("squeeze", 0)
            self.set("squeeze", 1)
            return self._probe.arm["mode"] == "teleop"

        wait_until(taken, "the grip", 20)

    def shift(self, x, y, z):
        """Along the robot's axes, for an operator who faces its +x."""
        self.page.evaluate(
            f"(p => p.set(p.x - {y}, p.y + {z}, p.z - {x}))({self._hand}.position)".replace(
                "- -", "+ "
            )
        )

    def bring_tool_to(self, goal):
        """By eye, as a person would: they see the arm, and nothing of its target."""

        def there():
            if self._probe.arm["mode"] != "teleop":  # A busy machine can stall the page.
                self.grip()
            error = goal - self._probe.position("arm/state")
            self.shift(*(error * min(0.12, 0.008 / np.linalg.norm(error))).tolist())
            self.wait(0.06)
            return np.linalg.norm(error) < 0.004

        wait_until(there, "the tool to arrive")


def test_a_demo_is_recorded_in_vr_and_then_trains(up, probe, open_console, sim_data, tiny):
    graph = up("collect", f"prior:={sim_data / 'prior'}", f"preset:={tiny}", "seed:=905")
    probe.listen(MultiDOFJointState, "sim/props")
    quest = Quest(open_console(graph, headset=True), probe)
    corn = probe.position("sim/props")
    plate = probe.newest["sim/props"].transforms[1].translation
    quest.click("a-button")
    wait_until(lambda: probe.status("recorder/status")["recording"], "recording")
    quest.grip()
    quest.bring_tool_to(np.add(corn, [0, 0, 0.05]))
    quest.bring_tool_to(np.add(corn, [0, 0, 0.006]))
    quest.set("trigger", 1)
    quest.wait(0.6)
    quest.bring_tool_to(np.add(corn, [0, 0, 0.06]))
    assert probe.position("sim/props")[2] > corn[2] + 0.04
    quest.bring_tool_to(np.array([plate.x, plate.y, 0.08]))
    quest.set("trigger", 0)
    quest.wait(0.6)
    wait_until(lambda: probe.status("sim/progress")["success"], "the corn on the plate", 20)
    quest.set("squeeze", 0)
    quest.click("a-button")
    wait_until(Path("demos/corn/000.mcap").is_file, "the demo")
    quest.click("b-button")
    wait_until(lambda: probe.arm["interrupted_by"] == "homing", "the way home")
    quest.page.context.close()

    (demo,) = open_dataset("demos/corn")
    assert np.flatnonzero(np.diff(demo.actions[:, 6])).size == 2  # It closes once, and opens once.
    page = open_console(graph)
    page.locator("#estimate").click()
    expect(page.locator("#learning")).to_contain_text("to train: preset tiny on")
    assert not Path("runs").exists()  # The cost comes first.
    page.locator("#train").click()
    expect(page.locator("#learning")).to_contain_text("Trained: runs/corn-br-iwr-")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="See what was retrieved").click()
    expect(opened.value.locator("h1")).to_have_text("Retrieval for corn")
    wait_until(lambda: opened.value.evaluate("document.images[0]?.naturalWidth"), "its pictures")
    (run,) = json.loads(run_iwr("runs", "--json").out)
    assert (run["trained"], run["demos"]) == (True, ["000.mcap"])


# What goes wrong while the hand is moving with the grip held, and what undoes it.
FAULTS = {
    "a guessed position": ("window.guessed = true", "window.guessed = false"),
    "lost tracking": (
        "XRFrame.prototype.getPose = () => null",
        "XRFrame.prototype.getPose = getPose",
    ),
    "a flat battery": (
        "quest.controllers.left.connected = false",
        "quest.controllers.left.connected = true",
    ),
    "bare hands": ("quest.primaryInputMode = 'hand'", "quest.primaryInputMode = 'controller'"),
    "the system menu": (
        "quest.updateVisibilityState('visible-blurred')",
        "quest.updateVisibilityState('visible')",
    ),
    "a recentre": ("quest.recenter()", ""),
    "a silent socket": ("WebSocket.prototype.send = () => {}", "WebSocket.prototype.send = send"),
    "a closed tab": (None, None),
}
KEEP_MOVING = """
Object.defineProperty(XRPose.prototype, "emulatedPosition", { get: () => window.guessed === true });
[window.getPose, window.send] = [XRFrame.prototype.getPose, WebSocket.prototype.send];
const { position } = quest.controllers.left;
setInterval(() => (position.x = 0.04 * Math.sin(performance.now() / 500)), 10);
"""
COUNT_BUZZES = """() => {
  window.buzzes = 0;
  const pad = quest.activeSession.inputSources[0].gamepad;
  const get = () => [{ pulse: () => buzzes++ }];
  Object.defineProperty(Object.getPrototypeOf(pad), "hapticActuators", { get });
}"""


def meet_the_ceiling_and_stop(quest, probe):
    quest.page.evaluate(COUNT_BUZZES)

    def at_the_ceiling():
        if probe.arm["mode"] != "teleop":
            quest.grip()
        quest.shift(0, 0, 0.02)
        quest.wait(0.1)
        return quest.page.evaluate("buzzes") and probe.position()[2] == pytest.approx(0.30)

    assert not quest.page.evaluate("buzzes")
    wait_until(at_the_ceiling, "a buzz at the top of the box")
    for button, mode in (("thumbstick", "stopped"), ("x-button", "holding")):
        quest.set(button, 1)  # It is held, as a busy page could miss a short press.
        wait_until(lambda mode=mode: quest.wait(0.05) or probe.arm["mode"] == mode, mode)
        quest.set(button, 0)
    assert probe.stays(lambda: quest.shift(0, 0, -0.002))  # The grip was never let go.


def test_a_limit_buzzes_and_the_stick_and_each_fault_hold_the_arm_until_a_fresh_grip(
    up, probe, open_console
):
    graph = up("collect", "hand:=left")
    quest, chunks_s, targets = Quest(open_console(graph, headset=True), probe, "left"), [], []
    meet_the_ceiling_and_stop(quest, probe)

    def robot_time_s(message):
        return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9

    def on_chunk(message):
        chunks_s.extend([robot_time_s(message)] * bool(message.points))

    def on_target(message):
        targets.append((robot_time_s(message), message.transforms[0].translation.y))

    probe.node.create_subscription(MultiDOFJointTrajectory, "teleop/chunk", on_chunk, 100)
    probe.node.create_subscription(MultiDOFJointState, "arm/target", on_target, 100)
    quest.page.evaluate(KEEP_MOVING)
    for name, (fault, cure) in FAULTS.items():
        quest.grip()
        assert not probe.stays(seconds=0.3), name
        quest.page.evaluate(f"void ({fault})") if fault else quest.page.context.close()
        struck_s = time.time()  # Robot time is this machine's clock.
        time.sleep(0.7)
        if cure:
            quest.page.evaluate(f"void ({cure})")
        assert probe.stays(), f"{name}: it moved again with no fresh grip"
        times_s, places = np.array(list(targets)).T
        moved_s = times_s[1:][np.diff(places) != 0].max()
        print(f"{name}: the target stopped {1000 * (moved_s - struck_s):.0f} ms later")
        assert moved_s <= chunks_s[-1] + 0.25, name
        assert moved_s <= struck_s + 0.25, name
