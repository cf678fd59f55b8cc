"""The console in a real browser, over real ROS."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from iwr.bringup.graphs import make_graph
from iwr_core.data.recording.bag import read_about
from iwr_core.evaluation.diagnosis.proposals import Proposal, Proposals
from iwr_core.evaluation.folder import Folder
from ros.console.watching import TRAINER_PATIENCE_MS, settle
from support import flat_jpeg, wait_until

MARKUP = "<img src=x onerror=alert(1)> & 玉米"


def rest(page, probe):
    wait_until(lambda: probe.arm.get("mode") == "holding", "the arm to hold")
    settle(probe)
    expect(page.locator("#mode")).to_have_text("Holding")


def jog(page, probe, key, until):
    """Holds the key, and presses it again if a stall lets go of the arm."""

    def arrived():
        if probe.arm["mode"] != "teleop":
            page.keyboard.up(key)
            page.keyboard.down(key)
        page.wait_for_timeout(30)
        return until()

    wait_until(arrived, f"the key {key} to get there")
    page.keyboard.up(key)
    wait_until(lambda: probe.arm["mode"] == "holding", "the arm to hold")


def close_the_gripper(page, probe):
    def closed():
        grips = probe.arm["interruptions"]
        page.keyboard.press("g")
        gave_up = page.locator("#toast", has_text="did not take that key").is_visible
        wait_until(lambda: probe.arm["interruptions"] != grips or gave_up(), "the key")
        rest(page, probe)
        return probe.newest["arm/target"].transforms[1].translation.y < 0.011

    rest(page, probe)
    wait_until(closed, "the gripper")


def test_keys_record_a_demo_that_can_be_played_discarded_and_restored(
    up, probe, open_console, patient_rig
):
    Path("odd.yaml").write_text(f'extends: corn\ninstruction: "{MARKUP}"')
    graph = up("collect", "task:=odd.yaml", "forward:=90", "preset:=quick")
    page = open_console(graph)
    expect(page.locator("#instruction")).to_have_text(MARKUP)
    wait_until(lambda: probe.arm.get("mode") == "holding", "the arm")
    page.locator("#use-keys").click()
    page.locator("#record").click()
    expect(page.locator("#recording")).to_be_visible()
    jog(page, probe, "w", lambda: probe.position()[0] > 0.34)
    for button in ("home", "new-scene"):
        expect(page.locator(f"#{button}")).to_be_disabled()
    refusal = "fetch('/act/sim/reset', {method: 'POST'}).then(r => r.text())"
    assert "would spoil the recording" in page.evaluate(refusal)
    page.wait_for_timeout(2000)  # A pause, which the review is to point out.
    jog(page, probe, "a", lambda: probe.position()[1] > 0.03)
    close_the_gripper(page, probe)
    expect(page.locator("#opening-text")).to_have_text(re.compile(r"^\d% open"))
    assert probe.stays()

    second = open_console(graph)
    expect(second.locator("#drive-note")).to_have_text("Another page or headset is driving.")
    second.locator("#home").focus()
    second.keyboard.press("Space")  # It stops from any page, and presses no button.
    expect(page.locator("#mode")).to_have_text("Stopped")
    wait_until(lambda: probe.arm["interrupted_by"].startswith("a stop"), "the stop")
    second.context.close()
    page.locator("#resume").click()

    page.locator("#keep").dblclick()
    expect(page.locator("#demos")).to_contain_text("idle steps are left out")
    page.get_by_role("button", name="Play").click()
    wait_until(
        lambda: page.evaluate("document.querySelector('video').videoWidth") == 512, "the video"
    )
    page.get_by_role("button", name="Close").click()
    for button, flagged in (("Discard", True), ("Restore", False)):
        page.locator("#demos").get_by_role("button", name=button).click()
        expect(page.locator("#demo-count")).to_have_text(f"{int(not flagged)} kept")
        assert Path("demos/odd/000.discarded").exists() == flagged

    page.locator("#retrieve").click()  # It fails, and collecting goes on.
    expect(page.locator("#learning")).to_contain_text(
        "There is no prior", timeout=TRAINER_PATIENCE_MS
    )
    page.locator("#use-keys").click()
    page.locator("#scripted").click()
    wait_until(lambda: probe.status("recorder/status")["recording"], "the scripted demo")
    wait_until(lambda: probe.arm["mode"] == "teleop", "the scripted operator")
    probe.call("arm/stop")
    wait_until(Path("demos/odd/001.discarded").exists, "the stop to end the scripted demo")
    assert "scripted demo was ended by a stop" in graph.output
    expect(page.locator("#demos")).to_contain_text(
        re.compile("he scripted demo was ended by a stop")
    )
    probe.call("arm/resume")
    assert probe.stays()
    width = "document.getElementById('policy-view').naturalWidth"
    wait_until(lambda: page.evaluate(width) == 62, "64 px, less the crop")
    graph.process.terminate()
    expect(page.locator("#mode")).to_have_text("Offline")


def test_setting_up_writes_a_rig_file_from_where_the_arm_was_jogged(
    up, probe, open_console, sim_data, patient_rig
):
    page = open_console(up("setup", "sim:=true", f"prior:={sim_data / 'prior'}"))
    expect(page.locator("#blind")).to_be_hidden()
    expect(page.locator("#mode")).to_have_text("Holding")
    page.locator("#find-overlays").click()
    page.get_by_role("button", name="Prior 1").click()
    wait_until(
        lambda: page.evaluate("document.getElementById('overlay').naturalWidth") == 256,
        "the overlay",
    )
    page.locator("#use-keys").click()
    page.locator("#step-lock button").click()
    expect(page.locator("#step-lock")).to_have_class("done")

    def mark(step):
        rest(page, probe)
        page.locator(f"#step-{step} button").click()
        expect(page.locator(f"#step-{step}")).to_have_class("done")
        return probe.position()

    page.keyboard.press("g")
    expect(page.locator("#opening-text")).to_have_text("5% open")
    mark("empty")
    start = mark("start")
    jog(page, probe, "w", lambda: probe.position()[0] > 0.32)
    jog(page, probe, "r", lambda: probe.position()[2] > 0.16)
    jog(page, probe, "a", lambda: probe.position()[1] > 0.01)
    high = mark("far_left")
    jog(page, probe, "s", lambda: probe.position()[0] < 0.24)
    jog(page, probe, "d", lambda: probe.position()[1] < -0.05)
    low = mark("near_right")
    expect(page.locator("#save-rig")).to_be_disabled()
    jog(page, probe, "f", lambda: probe.position()[2] < 0.09)
    page.keyboard.down("Shift")
    jog(page, probe, "f", lambda: probe.position()[2] < 0.055)
    mark("floor")
    page.set_viewport_size({"width": 1280, "height": 720})
    page.locator("#save-rig").click()
    top, header = (page.locator(part).bounding_box() for part in ("#view", "header"))
    assert top["y"] >= header["height"]  # The last button has not scrolled the picture away.
    expect(page.locator("#rig-saved")).to_contain_text("Saved rigs/sim.yaml")
    rig = make_graph("collect", {}).settings.load_rig()
    assert (rig.limits.silence_s, rig.empty_opening) == (1, pytest.approx(0.05, abs=0.005))
    assert rig.start_state[:3] == pytest.approx(start, abs=1e-4)
    assert (*rig.limits.box_low_m[:2], *rig.limits.box_high_m) == pytest.approx(
        [*low[:2], *high], abs=1e-4
    )
    assert rig.limits.floor_m == pytest.approx(
        0.04 + 0.008, abs=0.004
    )  # The counter is 40 mm high.
    assert not Path("rig.yaml").exists()


def test_over_wifi_the_page_needs_tls_and_the_pairing_code(up, open_console):
    graph = up("collect", "wifi:=127.0.0.2")
    said = wait_until(
        lambda: re.search(r"(https://\S+) and enter the code (\d{6})", graph.output), "the code"
    )
    page = open_console(graph, url=said[1])
    assert page.evaluate("fetch('/frames/main').then(r => r.status)") == 401
    page.locator("#code").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("Tries left: 4")
    page.locator("#code").fill(said[2])
    page.keyboard.press("Enter")
    expect(page.locator("#mode")).to_have_text("Holding")
    assert page.evaluate("isSecureContext")


def test_a_proposed_start_is_set_and_overlaid_until_it_is_skipped_or_recorded(
    up, probe, open_console, patient_rig
):
    folder = Folder(Path("evaluations/e"))
    folder.trials.mkdir(parents=True)
    skipped, start = starts = [Proposal(label=f"00{n}", scene=f"trial/0/{n}") for n in (6, 7)]
    for each in starts:
        folder.first_frame(each.label).write_bytes(flat_jpeg(90))
    Proposals(task="corn", simulated=True, time="2026", demos=0, starts=starts).saved(folder)
    page = open_console(up("collect"))
    expect(page.locator("#proposal-text")).to_contain_text("2 demos to go")
    probe.call("sim/reset")
    wait_until(lambda: probe.status("sim/progress")["resets"], "the reset")
    assert probe.status("sim/progress")["scene"] == skipped.scene
    page.locator("#skip-demo").click()
    expect(page.locator("#proposal-text")).to_contain_text("1 demo to go")
    wait_until(lambda: page.evaluate("!overlay.hidden && overlay.naturalWidth"), "the picture")
    wait_until(lambda: probe.arm.get("mode") == "holding", "the arm")
    page.locator("#scripted").click()
    expect(page.locator("#recording")).to_be_visible()
    expect(page.locator("#overlay")).to_be_hidden()
    wait_until(Path("demos/corn/000.mcap").exists, "the scripted demo")
    assert read_about(Path("demos/corn/000.mcap"))["scene"] == start.scene
    Path("demos/corn/000.discarded").unlink(missing_ok=True)  # A stall may have spoilt it.
    for gone in ("#proposal", "#overlay"):
        expect(page.locator(gone)).to_be_hidden()
