"""The page in a real browser and on the real server, with a graph whose status the test sets."""

import json
import math
import shutil
import threading
from concurrent.futures import Future
from pathlib import Path

import pytest
from playwright.sync_api import expect

from evaluation.logs import begin, play
from iwr.console import library
from iwr.console.server import Server
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.entries import FAILURES
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.report import rescoring
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import load_rig
from iwr_core.robot.teleop import pace
from iwr_core.robot.teleop.controller import Controller, Sample
from support import flat_jpeg, run_iwr, wait_until

DEMO = next((Path(__file__).parents[2] / "stored/version-1").glob("**/demos/*/000.mcap"))
EVALUATION = {
    "name": "blind",
    "scorer": "operator",
    "blind": True,
    "unblinded": False,
    "success": "The corn lies on the plate.",
    "stages": ["grasp the corn", "put it on the plate"],
    "failures": FAILURES,
    "conditions": 2,
    "scored": 1,
    "total": 4,
    "last": {"label": "001", "reached": 1, "failure": "dropped", "note": "", "void": None},
}


class Graph:
    """Hand samples go through the real clutch. Each new grip is an interruption, as on the arm."""

    def __init__(self):
        self.arm = {"mode": "holding", "reason": "", "interruptions": 0, "limit_hits": 0}
        self.parts = {name: {} for name in ("trainer", "policy", "teleop", "camera", "evaluator")}
        self.parts |= {"graph": "collect", "recorder": {"connected": True, "recording": False}}
        self.grips_to_lose, self.samples, self.chunks = 0, [], []
        rig = load_rig("sim")
        self._controller, self._pose = Controller(rig.limiter), rig.start_pose

    def status(self):
        about = {"task": "corn", "instruction": "put the corn on the plate", "simulated": True}
        about |= {"input": "page", "hand": "right", "speed": 1, "headset": ""}
        about |= {"cameras": {"main": True}, "view": {"image_px": 32, "crop": 1}}
        holding = self.arm["mode"] == "holding"
        arm = self.arm | {"free": holding, "drivable": holding, "gripper_command": 1}
        return about | self.parts | {"arm": arm}

    def frame(self, camera):
        return flat_jpeg(90)

    def act(self, action):
        (done := Future()).set_result("")
        return done

    def judge(self, verdict):
        pass

    def drive(self, sample):
        if "grip" in sample.pressed and self.grips_to_lose:  # as a late sample is
            self.grips_to_lose, sample = self.grips_to_lose - 1, Sample(pressed=sample.pressed)
        seen = Observation(0.025 * len(self.samples), "base", self._pose, self._pose)
        was_engaged = self._controller.clutch.engaged
        chunk, _ = self._controller.update(sample, seen, self.arm["mode"] != "stopped")
        self.chunks += [chunk] if chunk and chunk.points else []
        self.arm["interruptions"] += self._controller.clutch.engaged and not was_engaged
        self.samples.append(sample)

    def next_samples(self, count):
        first = len(self.samples)
        wait_until(lambda: len(self.samples) >= first + count, "the page's samples")
        return self.samples[first : first + count]


@pytest.fixture
def graph(monkeypatch):
    monkeypatch.setattr(pace, "MAX_DELAY_S", math.inf)  # The tests say which samples are late.
    server = Server(graph := Graph(), library.Library(Workspace.at(), "corn", None, Grip()))
    graph.url = f"http://localhost:{server.listen(18865)}"
    yield graph
    server.close()


@pytest.fixture
def page(graph, open_console):
    page = open_console(None, url=graph.url, size=(1280, 720))
    expect(page.locator("#mode")).to_have_text("Holding")
    return page


def posted_by(page, doing):
    """One more request comes last, to show that all before it have been sent."""
    posts = []

    def note(request):
        if request.method == "POST":
            posts.append(request.post_data or request.url.split("/", 3)[3])

    page.on("request", note)
    doing()
    page.evaluate("fetch('/act/last', {method: 'POST'})")
    wait_until(lambda: page.wait_for_timeout(10) or "act/last" in posts, "the last request")
    page.remove_listener("request", note)
    return posts[:-1]


def evaluating(graph, page, title, **status):
    graph.parts |= {"graph": "evaluate", "evaluator": EVALUATION | status}
    page.reload()
    expect(page.locator("#trial-title")).to_contain_text(title)


def test_enter_presses_the_focused_button_and_only_otherwise_takes_the_next_step(graph, page):
    def enter():
        page.keyboard.down("Enter")
        page.keyboard.down("Enter")  # It is held, and repeats.
        page.keyboard.up("Enter")

    for button, sent in {
        None: {"act/evaluator/next"},
        "#next": {"act/evaluator/next"},
        "#stop": {"act/arm/stop"},
        "#practice": {"act/evaluator/practice"},
        "#use-keys": set(),
    }.items():
        evaluating(graph, page, "Trial 002", phase="ready", label="002", condition=1)
        if button:
            page.locator(button).focus()
        posts = posted_by(page, enter)
        assert (set(posts), len(posts) <= 1 or button == "#stop") == (sent, True), button

    evaluating(graph, page, "Every trial is scored", phase="finish")
    page.locator("#correct").focus()
    assert posted_by(page, enter) == []
    expect(page.locator("#trial-advice")).to_contain_text("a failure (dropped), with 1 of 2")
    page.locator("#note").fill("it rolled")
    page.reload()
    expect(page.locator("#note")).to_have_value("it rolled")
    (verdict,) = map(json.loads, posted_by(page, page.locator("#succeeded").dblclick))
    assert [verdict[key] for key in ("reached", "note", "corrects")] == [2, "it rolled", True]

    evaluating(graph, page, "Every trial is scored", phase="finish", unblinded=True)
    expect(page.locator("#trial-advice")).to_contain_text("names have been shown")
    assert "blind" not in page.locator("main").inner_text()


def test_a_new_user_is_told_how_to_drive_and_one_tap_takes_the_arm_across_a_stall(graph, page):
    for part in ("#drive-note", "#use-keys", "#key-help"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert "Grip\n" not in page.locator("main").inner_text()
    page.keyboard.press("w")
    expect(page.locator("#toast")).to_contain_text("press Use the keyboard first")
    page.locator("#use-keys").click()
    graph.next_samples(2)
    graph.grips_to_lose = 2
    page.keyboard.press("g")
    wait_until(lambda: any(c.points[-1].pose.opening < 0.1 for c in graph.chunks), "the gripper")

    page.keyboard.down("w")
    graph.arm["mode"] = "stopped"
    expect(page.locator("#mode")).to_have_text("Stopped")
    wait_until(lambda: not graph.next_samples(1)[0].pressed, "the page to let go")
    graph.arm["mode"] = "holding"
    expect(page.locator("#mode")).to_have_text("Holding")
    page.keyboard.down("w")  # It was never let go, and only repeats.
    assert not any(sample.pressed for sample in graph.next_samples(20))


def test_every_reason_for_a_hold_is_shown_for_as_long_as_it_stands(graph, page):
    graph.arm["reason"] = "the motors' joint states have stopped"
    graph.parts["camera"] = {"faults": {"main": "its frames have stalled"}}
    graph.parts["teleop"] = {"hold": "The headset sends nothing."}
    expect(page.locator("#alerts p")).to_have_text(
        [
            "The motors' joint states have stopped.",
            "Camera main: its frames have stalled.",
            "The headset sends nothing.",
        ]
    )
    graph.arm["reason"], graph.parts["camera"], graph.parts["teleop"] = "", {}, {}
    expect(page.locator("#alerts p")).to_have_count(0)


def test_the_list_follows_the_files_and_a_slow_video_does_not_hold_it_up(graph, page, monkeypatch):
    Path("demos/corn/corrections").mkdir(parents=True)
    Path("demos/corn/000.mcap").write_bytes(DEMO.read_bytes()[:200])
    for name in ("001", "corrections/000"):
        shutil.copy(DEMO, f"demos/corn/{name}.mcap")
    expect(page.locator("#demo-count")).to_have_text("1 kept · 1 correction · 1 unusable")
    page.locator("#find-overlays").click()
    page.get_by_role("button", name="First demo").click()
    wait_until(lambda: page.evaluate("overlay.naturalWidth"), "the first whole demo's frame")

    def button(row, name):
        return page.locator("#demos > li").filter(has_text=row).get_by_role("button", name=name)

    button("Demo 000", "Play").click()
    expect(page.locator("#player-title")).to_contain_text("Demo 000 cannot be played")
    page.get_by_role("button", name="Close").click()

    go_on, write_video = threading.Event(), library.write_video
    monkeypatch.setattr(library, "write_video", lambda *a: go_on.wait(90) and write_video(*a))
    button("Correction 000", "Play").click()
    expect(page.locator("#player-wait")).to_be_visible()
    posts = posted_by(page, button("Correction 000", "Discard").dblclick)
    assert posts == ["corrections/000/discard"]
    expect(page.locator("#demo-count")).to_have_text("1 kept · 1 unusable")
    assert Path("demos/corn/corrections/000.discarded").exists()
    go_on.set()
    wait_until(lambda: page.evaluate("document.querySelector('video').videoWidth"), "the video")

    graph.parts["recorder"] = {"connected": True, "recording": True}
    assert posted_by(page, page.locator("#keep").dblclick) == ["act/recorder/keep"]


def test_a_second_scorer_loses_no_score_on_reload_and_is_asked_about_gaps(browser, monkeypatch):
    codes = {"001": "12345678", "002": "abcdef01"}
    monkeypatch.setattr(rescoring, "_code", lambda trial: codes[trial.label])
    log, folder = play(begin("e", "a", trials=2), {"a": "20"}), Folder(Path("evaluations/e"))
    folder.trials.mkdir()
    for label in codes:
        folder.video(label).touch()
    page, asked = browser.new_page(), []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    page.goto(rescoring.write_pack(folder, log).resolve().as_uri())
    page.get_by_label("Your name").fill("Ada")
    page.locator("[name='12345678'][value='1']").check()
    page.reload()
    expect(page.locator("output")).to_have_text("1 of 2 scored")
    page.get_by_role("button", name="Save").click()
    assert asked == ["These videos have no score yet: 2. Save without them?"]
    page.locator("[name='abcdef01'][value='0']").check()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save").click()
    assert json.loads(saved.value.path().read_text())["scores"] == {"12345678": 1, "abcdef01": 0}


def test_the_report_asks_for_a_new_evaluation_and_its_plots_fit_a_phone(browser):
    play(begin("e", "ab", trials=10), {"a": "2222222000", "b": "2222000200"})
    assert "a new evaluation of about" in run_iwr("results", "e").out
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(Path("evaluations/e/report.html").resolve().as_uri())
    assert "more than these" not in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    scales = page.locator(".plot").evaluate_all("all => all.map(p => p.width / p.naturalWidth)")
    assert len(scales) == 6
    assert min(scales) * 240 * 9 / 72 >= 10  # the height in pixels of text of 9 points


def test_the_buttons_of_a_recording_follow_what_is_possible(graph, page):
    def enabled(*expected):
        for name in ("record", "keep", "discard"):
            expect(page.locator(f"#{name}")).to_be_enabled(enabled=name in expected)

    graph.parts["recorder"] = {"connected": True, "recording": False, "left_out": True}
    expect(page.locator("#keep")).to_have_text("Keep anyway")
    enabled("record", "keep")
    graph.parts["recorder"] = {"connected": True, "recording": True}
    enabled("keep", "discard")
    graph.parts["teleop"] = {"scripted": True}
    enabled()
    graph.parts |= {"teleop": {}, "recorder": {"connected": True}}
    enabled("record")
    graph.arm["mode"] = "stopped"
    enabled()


def test_a_forfeited_trial_cannot_be_corrected_to_a_success(graph, page):
    evaluating(graph, page, "Every trial is scored", phase="finish", last_forfeited=True)
    page.locator("#correct").click()
    expect(page.locator("#succeeded")).to_be_disabled()
