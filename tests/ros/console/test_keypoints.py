import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

import planted
from iwr_core.robot.task import load_task
from support import teach_keypoints, wait_until

pytestmark = pytest.mark.usefixtures("light_rig")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return teach_keypoints(tmp_path_factory.mktemp("keypoints"), "dev-potato", demos=1)


def test_the_live_view_shows_the_keypoints_before_a_rollout(up, open_console, run):
    page = open_console(up("deploy", "task:=dev-potato", f"policy:={run}", "wait:=true"))
    expect(page.locator("#keypoints span")).to_have_text(["1 grasp", "2 release"])
    view, ring = (page.locator(s).first.bounding_box() for s in ("#view", "#keypoints span"))
    assert 0.1 < (ring["x"] - view["x"]) / view["width"] < 0.9
    assert 0.1 < (ring["y"] - view["y"]) / view["height"] < 0.9


def test_in_another_room_the_arm_holds_and_the_rollout_ends_with_the_reason(
    up, probe, open_console, run
):
    Path("tasks").mkdir()
    Path("tasks/away.yaml").write_text("extends: dev-potato\nsim: {room: another}")
    page = open_console(up("deploy", "task:=away", f"policy:={run}", "wait:=true"))
    expect(page.locator("#alerts")).to_contain_text("The camera's view does not match the demos'")
    before = probe.position()
    probe.call_when_ready("policy/start")
    wait_until(lambda: probe.status("policy/status")["ended_by"], "the rollout's end")
    status = probe.status("policy/status")
    assert (status["ended_by_code"], status["doubt_code"]) == ("gave_up", "view")
    assert probe.position() == pytest.approx(before, abs=1e-4)


def test_a_restarted_collect_shows_the_trained_policy_and_a_scene_that_no_demo_has(
    up, probe, open_console, run
):
    shutil.copytree(run, "runs/mine")
    assert planted.record_demo(Path("demos/dev-potato"), load_task("dev-potato"), "free/0/0")
    page = open_console(up("collect", "task:=dev-potato"))
    expect(page.locator("#learning")).to_contain_text("The newest policy is mine.")
    assert probe.status("sim/progress")["scene"] == "free/0/1"
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto(page.locator("#learned").evaluate("link => link.href"))
    assert page.locator("table").evaluate("table => table.getBoundingClientRect().right") <= 375
