"""The console in a real browser, over real ROS."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from iwr_core.robot.rig import load_rig
from support import wait_until

MARKUP = "<img src=x onerror=alert(1)> & 玉米"


def jog(page, key, until):
    def arrived():
        page.keyboard.down(key)
        page.wait_for_timeout(250)
        page.keyboard.up(key)
        page.wait_for_timeout(80)
        return until()

    wait_until(arrived, f"the key {key} to get there")


def test_keys_record_a_demo_that_can_be_played_discarded_and_restored(up, probe, open_console):
    Path("odd.yaml").write_text(f'extends: corn\ninstruction: "{MARKUP}"')
    graph = up("collect", "task:=odd.yaml", "forward:=90", "preset:=quick")
    page = open_console(graph)
    expect(page.locator("#instruction")).to_have_text(MARKUP)
    page.locator("#use-keys").click()
    page.locator("#record").click()
    expect(page.locator("#recording")).to_be_visible()
    jog(page, "w", lambda: probe.position()[0] > 0.34)
    page.wait_for_timeout(2500)
    jog(page, "a", lambda: probe.position()[1] > 0.03)
    page.keyboard.press("g")
    expect(page.locator("#opening-text")).to_have_text(re.compile(r"^\d% open"))
    assert probe.stays()

    second = open_console(graph)
    expect(second.locator("#drive-note")).to_have_text("Another page is driving.")
    second.locator("#home").focus()
    second.keyboard.press("Space")  # It stops from any page, and presses no button.
    expect(page.locator("#mode")).to_have_text("Stopped")
    assert probe.arm["interrupted_by"].startswith("a stop")
    page.locator("#resume").click()

    page.locator("#keep").click()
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
    expect(page.locator("#learning")).to_contain_text("There is no prior")
    page.locator("#record").click()
    expect(page.locator("#recording")).to_be_visible()
    width = "document.getElementById('policy-view').naturalWidth"
    wait_until(lambda: page.evaluate(width) == 62, "64 px, less the crop")
    graph.process.terminate()
    expect(page.locator("#mode")).to_have_text("Offline")


def test_setting_up_writes_a_rig_file_from_where_the_arm_was_jogged(
    up, probe, open_console, sim_data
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

    def mark(step):
        page.wait_for_timeout(600)
        page.locator(f"#step-{step} button").click()
        expect(page.locator(f"#step-{step}")).to_have_class("done")
        return probe.position()

    start = mark("start")
    jog(page, "w", lambda: probe.position()[0] > 0.32)
    jog(page, "r", lambda: probe.position()[2] > 0.16)
    jog(page, "a", lambda: probe.position()[1] > 0.01)
    high = mark("far_left")
    jog(page, "s", lambda: probe.position()[0] < 0.22)
    jog(page, "d", lambda: probe.position()[1] < -0.05)
    low = mark("near_right")
    expect(page.locator("#save-rig")).to_be_disabled()
    jog(page, "f", lambda: probe.position()[2] < 0.055)
    mark("floor")
    page.locator("#save-rig").click()
    expect(page.locator("#rig-saved")).to_contain_text("Saved rig-practice.yaml")
    rig = load_rig("rig-practice.yaml")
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
