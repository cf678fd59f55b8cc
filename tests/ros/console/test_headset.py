"""Chromium, with Meta's emulator as a Quest, on the real page and over real ROS."""

import json
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from sensor_msgs.msg import MultiDOFJointState

from iwr_core import open_dataset
from ros.console.watching import TRAINER_PATIENCE_MS, settle
from support import run_iwr, wait_until

NEEDS_WEBGL = True
STEP_M = 0.015  # of the hand, in one frame
WATCH_SAMPLES = """() => {
  window.samples = [];
  window.send = WebSocket.prototype.send;
  WebSocket.prototype.send = function (text) {
    samples.push(JSON.parse(text));
    if (!window.silent) send.call(this, text);
  };
  window.drawn = async (count) => {
    const goal = samples.length + count;
    while (samples.length < goal) await new Promise((resolve) => setTimeout(resolve, 4));
    return samples.slice(goal - count, goal);
  };
}"""


class Quest:
    """It waits for the page's frames and for the arm, and grips again if a stall lets go."""

    def __init__(self, page, probe, hand="right"):
        self.page, self._probe, self._hand = page, probe, f"quest.controllers.{hand}"
        expect(page.locator("#mode")).to_have_text("Holding")
        wait_until(lambda: probe.arm, "the arm")
        page.evaluate(WATCH_SAMPLES)
        page.locator("#enter-vr").click()
        self.frames()

    def frames(self, count=2):
        """The next samples that the page makes."""
        return self.page.evaluate(f"drawn({count})")

    def set(self, button, value):
        self.page.evaluate(f"{self._hand}.updateButtonValue('{button}', {value})")
        self.frames()

    def press(self, button, until, what):
        """It is held until it has had its effect, since a late sample presses nothing."""
        self.set(button, 1)
        wait_until(lambda: self.frames() and until(), what)
        self.set(button, 0)

    @property
    def has_the_arm(self):
        return self._probe.arm["mode"] == "teleop"

    def let_go(self):
        self.set("squeeze", 0)
        wait_until(lambda: self.frames() and not self.has_the_arm, "the arm to hold")

    def grip(self):
        def taken():
            self.let_go()
            self.set("squeeze", 1)
            return any(self.frames() and self.has_the_arm for _ in range(10))

        wait_until(lambda: self.has_the_arm or taken(), "the grip")

    def shift(self, x, y, z):
        """Along the robot's axes, for an operator who faces its +x."""
        move = f"p => p.set(p.x - ({y}), p.y + ({z}), p.z - ({x}))"
        self.page.evaluate(f"({move})({self._hand}.position)")
        self.frames(1)

    def _bring_target_to(self, goal):
        def there():
            self.grip()
            before = self._probe.position()
            if (distance_m := np.linalg.norm(goal - before)) < 0.001:
                return True
            step = (goal - before) * min(1, STEP_M / distance_m)
            self.shift(*step.tolist())
            for _ in range(30):  # After a stall, the target never follows.
                if np.linalg.norm(self._probe.position() - before - step) < 0.0005:
                    break
                self.frames(1)
            return False

        wait_until(there, "the target to arrive")

    def bring_tool_to(self, goal):
        """The arm sags below its target, which a person allows for."""

        def there():
            settle(self._probe)
            error = goal - self._probe.position("arm/state")
            if np.linalg.norm(error) < 0.004:
                return True
            self._bring_target_to(self._probe.position() + error)
            return False

        wait_until(there, "the end effector to arrive")

    def work_the_gripper(self, closed):
        def done():
            self.grip()
            self.set("trigger", 1)  # A new grip keeps it closed until the trigger has been pulled.
            self.set("trigger", int(closed))
            settle(self._probe)
            return (self._probe.newest["arm/target"].transforms[1].translation.y < 0.02) == closed

        wait_until(done, "the gripper")
        settle(self._probe)


def test_a_demo_is_recorded_in_vr_and_then_trains(
    up, probe, open_console, sim_data, tiny, patient_rig
):
    graph = up("collect", f"prior:={sim_data / 'prior'}", f"preset:={tiny}", "seed:=905")
    probe.listen(MultiDOFJointState, "sim/props")
    quest = Quest(open_console(graph, headset=True), probe)
    corn = probe.position("sim/props")
    plate = probe.newest["sim/props"].transforms[1].translation
    wait_until(lambda: probe.status("recorder/status")["connected"], "the recorder")
    quest.grip()  # Then teleop has found the graph.
    quest.let_go()
    quest.press("a-button", lambda: probe.status("recorder/status")["recording"], "recording")
    quest.bring_tool_to(np.add(corn, [0, 0, 0.05]))
    quest.bring_tool_to(np.add(corn, [0, 0, 0.006]))
    quest.work_the_gripper(closed=True)
    quest.bring_tool_to(np.add(corn, [0, 0, 0.06]))
    assert probe.position("sim/props")[2] > corn[2] + 0.04
    quest.bring_tool_to(np.array([plate.x, plate.y, 0.08]))
    quest.work_the_gripper(closed=False)
    wait_until(lambda: probe.status("sim/progress")["success"], "the corn on the plate")
    quest.let_go()
    quest.press("a-button", Path("demos/corn/000.mcap").is_file, "the demo")
    expect(quest.page.locator("#demo-count")).to_have_text("1 kept")
    quest.press("b-button", lambda: probe.arm["interrupted_by_code"] == "homing", "the way home")
    quest.page.context.close()

    (demo,) = open_dataset("demos/corn")
    assert np.flatnonzero(np.diff(demo.actions[:, 6])).size == 2  # It closes once, and opens once.
    page = open_console(graph)
    page.locator("#estimate").click()
    expect(page.locator("#learning")).to_contain_text(
        "to train: learner images, preset tiny, on", timeout=TRAINER_PATIENCE_MS
    )
    assert not Path("runs").exists()  # The cost comes first.
    expect(page.locator("#train")).to_be_visible()
    for button, priced in (("Discard", False), ("Restore", True)):
        page.locator("#demos").get_by_role("button", name=button).click()
        expect(page.locator("#train")).to_be_visible(visible=priced)
    page.locator("#train").click()
    expect(page.locator("#learning")).to_contain_text(
        "Trained the policy corn-br-iwr-", timeout=TRAINER_PATIENCE_MS
    )
    page.locator("#estimate").click()  # The link outlasts the next job.
    expect(page.locator("#learning")).not_to_contain_text("Trained")
    page.evaluate("fetch('/act/trainer/cancel', {method: 'POST'})")  # unless it has ended
    expect(page.locator("#cancel")).to_be_hidden(timeout=TRAINER_PATIENCE_MS)
    with page.expect_popup() as opened:
        page.get_by_role("link", name="See what was retrieved for 1 demo").click()
    expect(opened.value.locator("h1")).to_have_text("Retrieval for corn")
    wait_until(lambda: opened.value.evaluate("document.images[0]?.naturalWidth"), "its pictures")
    (run,) = json.loads(run_iwr("runs", "--json").out)
    assert (run["trained"], run["demos"]) == (True, ["000.mcap"])

    graph.process.terminate()
    assert graph.finish() == 0
    up("train", "wait:=true")  # And it outlasts the graph.
    wait_until(lambda: probe.status("trainer/status")["state"] == "idle", "the trainer")
    assert Path(probe.status("trainer/status")["report"]).is_file()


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
    "a bare hand's swipe": ("window.swiping = true", "window.swiping = false"),
}
KEEP_MOVING = """
Object.defineProperty(XRPose.prototype, "emulatedPosition", { get: () => window.guessed === true });
window.getPose = XRFrame.prototype.getPose;
const { position } = quest.controllers.left, middle = position.x, first = samples.length;
setInterval(() => (position.x = middle + 0.04 * Math.sin((samples.length - first) / 20)), 4);

// A Quest's bare hand, in a session without hand tracking: it has no `hand`, and swipes button 5.
const sources = Object.getOwnPropertyDescriptor(XRSession.prototype, "inputSources").get;
const bare = ({ handedness, gripSpace }) => ({
  handedness, gripSpace, hand: null,
  profiles: ["oculus-hand", "generic-hand", "generic-hand-select"],
  gamepad: { axes: [], buttons: [...Array(10).keys()].map((i) => ({ pressed: i === 5 })) },
});
Object.defineProperty(XRSession.prototype, "inputSources", {
  get() { return window.swiping ? [...sources.call(this)].map(bare) : sources.call(this); },
});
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
        quest.grip()
        quest.shift(0, 0, STEP_M)
        quest.frames()
        return quest.page.evaluate("buzzes") and probe.position()[2] == pytest.approx(0.30)

    assert not quest.page.evaluate("buzzes")
    wait_until(at_the_ceiling, "a buzz at the top of the box")
    quest.press("thumbstick", lambda: probe.arm["mode"] == "stopped", "the stop")
    expect(quest.page.locator("#alerts")).to_contain_text("The arm holds: it was stopped")
    quest.press("x-button", lambda: probe.arm["mode"] == "holding", "the resume")
    assert probe.stays(lambda: quest.shift(0, 0, -0.002))  # The grip was never let go.


def test_a_limit_buzzes_and_the_stick_and_each_fault_hold_the_arm_until_a_fresh_grip(
    up, probe, open_console
):
    """How soon silence holds the arm is tested on the core, which is told the time."""
    quest = Quest(page := open_console(up("collect", "hand:=left"), headset=True), probe, "left")
    meet_the_ceiling_and_stop(quest, probe)
    page.evaluate(KEEP_MOVING)

    def drive():
        before = probe.position()
        wait_until(lambda: quest.grip() or (probe.position() != before).any(), "the arm to move")

    def comes_to_hold(fix):
        wait_until(lambda: probe.arm["mode"] == "holding", "the arm to hold")
        expect(page.locator("#alerts")).not_to_be_empty()  # It says why.
        settle(probe)
        before = probe.position()
        page.evaluate(f"void ({fix})")
        wait_until(lambda: quest.frames(1)[0]["pose"], "tracking to return")
        quest.frames(10)
        settle(probe)
        return (probe.position() == before).all()

    for name, (fault, fix) in FAULTS.items():
        drive()
        for sample in page.evaluate(f"({fault}, drawn(4))")[1:]:  # It shows from the next frame.
            assert (sample["pose"], sample["pressed"]) == (None, ["grip"]), name
        assert comes_to_hold(fix), f"after {name}, it moved again with no fresh grip"

    drive()
    assert None in [sample["pose"] for sample in page.evaluate("(quest.recenter(), drawn(3))")]
    assert comes_to_hold("0")
    drive()
    page.evaluate("window.silent = true")
    assert comes_to_hold("window.silent = false")
    drive()
    page.context.close()
    wait_until(lambda: probe.arm["mode"] == "holding", "a closed tab to hold the arm")
