"""A person runs a blind comparison from the console, over real ROS."""

import csv
import json
import os
import re
import shutil
import signal
from pathlib import Path

from playwright.sync_api import expect
from sensor_msgs.msg import Joy

from evaluation.logs import rival_of
from iwr_core.evaluation.entries import Start
from iwr_core.learners.checkpoint import Checkpoint
from ros.probe import is_running
from ros.surface import check_surface
from support import run_iwr, wait_until

FOLDER = Path("evaluations/blind")
NOTE = '=1+1 <b>"wet" 玉米'


def logged(kind):
    lines = (FOLDER / "trials.jsonl").read_text().split("\n")[:-1]
    return [entry[kind] for entry in map(json.loads, lines) if kind in entry]


class Operator:
    """Does what the page asks, again if a stall has cut it short, and notes all that it is sent."""

    def __init__(self, page, traffic):
        self.page = page
        page.on("websocket", lambda socket: socket.on("framereceived", traffic.append))
        page.on("response", traffic.append)
        page.reload()

    @property
    def title(self):
        return self.page.locator("#trial-title").inner_text()

    @property
    def offer(self):
        return self.page.evaluate(
            "next.hidden ? '' : document.getElementById('next-text').innerText"
        )

    def until(self, condition, pressing=("Move the arm",)):
        def done():
            self.page.wait_for_timeout(100)
            if not (met := condition()) and (offer := self.offer) in pressing:
                self.page.keyboard.press("Enter")
                # A second press could answer the next question. After End, that does no harm.
                for _ in range(5 if offer == "End" else 100):
                    self.page.wait_for_timeout(30)
                    if self.offer != offer or condition():
                        break
            return met

        wait_until(done, "the page")

    def start_trial(self, probe):
        def running():
            policy = probe.status("policy/status")
            return self.offer == "End" and policy["state"] == "running" and policy["steps"]

        self.until(running, ("Move the arm", "Start"))

    def run_trial(self, probe):
        def ended():
            self.start_trial(probe)
            self.until(lambda: self.offer != "End", ("End",))
            return self.page.locator("#scoring").is_visible()

        wait_until(ended, "a trial that no stall voids")

    def score(self, press):
        before = len(logged("verdict"))
        self.until(lambda: len(logged("verdict")) > before or press(), ())
        expect(self.page.locator("#verdict")).to_be_hidden()
        return logged("verdict")[before]["label"]

    def score_while_it_runs(self, probe, press):
        def scored():
            self.start_trial(probe)
            label = Start(**logged("start")[-1] | {"drift": None}).label

            def verdicts():
                return [verdict for verdict in logged("verdict") if verdict["label"] == label]

            self.until(lambda: verdicts() or press(), ())
            return not verdicts()[0]["void"] and label

        return wait_until(scored, "a trial that no stall voids")


def kill_in_mid_trial(operator, probe, evaluator):
    def caught():
        operator.start_trial(probe)
        os.kill(evaluator, signal.SIGSTOP)
        running = len(logged("start")) > len(logged("end"))
        os.kill(evaluator, signal.SIGKILL if running else signal.SIGCONT)
        return running

    wait_until(caught, "a trial")


def test_a_blind_comparison_is_killed_resumed_reported_and_scored_again(
    up, probe, open_console, trained, browser, light_rig
):
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 10000")
    runs = [rival_of(trained, Path("runs/aardvark")), shutil.copytree(trained, Path("runs/zebu"))]
    names = {Checkpoint.read(run).weights: run.name for run in runs}
    words = "evaluate", "policy:=aardvark,zebu", "scorer:=operator", "trials:=2", "name:=blind"
    first, traffic = up(*words), []
    operator = Operator(page := open_console(first), traffic)
    expect(page.locator("#next-text")).to_have_text("Move the arm")
    # Nothing moves before the operator's word.
    assert wait_until(lambda: probe.arm, "the arm")["interruptions"] == "0"
    check_surface(probe, "evaluator")
    operator.until(lambda: operator.offer == "Start", ("Move the arm", "Take the photo"))
    assert sorted(p.name for p in Path("conditions/corn/simulated-0").iterdir()) == [
        "01.jpg",
        "02.jpg",
    ]
    operator.until(lambda: page.evaluate("!overlay.hidden && overlay.naturalWidth == 256"), ())
    operator.until(lambda: logged("practice") or page.evaluate("practice.click()"), ())
    operator.until(lambda: operator.offer in ("Move the arm", "Start"), ("End",))

    scores = {operator.score_while_it_runs(probe, lambda: page.keyboard.press("y")): 2}
    kill_in_mid_trial(operator, probe, (nodes := first.processes())["evaluator"])
    assert first.finish() == 1
    assert not any(map(is_running, nodes.values()))
    cut = logged("start")[-1]

    second = up(*words)
    operator = Operator(page := open_console(second), traffic)
    expect(page.locator("#trial-warnings")).to_contain_text(
        re.compile("Trial 002.* is void, and runs again: the program ended during the trial.")
    )
    operator.run_trial(probe)
    assert operator.title.startswith("Trial 002-")
    assert [logged("start")[-1][k] for k in ("policy", "condition")] == [cut["policy"], 1]
    page.keyboard.press("1")
    page.get_by_role("button", name="dropped").click()
    page.locator("#note").press_sequentially(NOTE)  # Its spaces and digits are only text.
    page.reload()  # It loses nothing.
    expect(page.locator("#note")).to_have_value(NOTE)
    wait_until(lambda: probe.arm["mode"] == "holding", "the arm, which no space has stopped")
    scores[noted := operator.score(lambda: page.keyboard.press("n"))] = 1

    hands = probe.node.create_publisher(Joy, "teleop/hand", 10)

    def press_b():
        hands.publish(Joy(axes=[0.0], buttons=[0, 0, 1]))
        hands.publish(Joy(axes=[0.0], buttons=[0, 0, 0]))

    scores[operator.score_while_it_runs(probe, press_b)] = 0
    operator.score_while_it_runs(probe, lambda: page.keyboard.press("n"))
    page.locator("#correct").click()
    expect(page.locator("#trial-advice")).to_contain_text("It is now a failure (other), with 0 of")
    scores[operator.score(lambda: page.keyboard.press("y"))] = 2
    expect(page.locator("#last-score")).to_contain_text("is corrected to a success")
    expect(page.locator("#trial-advice")).to_contain_text("while it is still blind")
    expect(page.locator("#next-text")).to_have_text("Show the results")

    assert page.evaluate("fetch('/report').then(r => r.status)") == 409
    sent = [item if isinstance(item, str) else f"{item.url} {item.headers}" for item in traffic]
    shown = [*sent, page.content(), first.output, second.output, *map(str, FOLDER.rglob("*"))]
    shown += [path.read_text(errors="replace") for path in FOLDER.glob("trials/*")]
    assert sum("Trial" in text or '"scoring"' in text for text in shown) > 10
    assert not re.search("|".join(["runs/", *names, *names.values()]), "".join(shown))
    assert not re.search("aardvark|zebu", (FOLDER / "trials.jsonl").read_text())

    page.locator("#next").click()
    expect(page.locator("#results")).to_contain_text("There is no significant difference between")
    wait_until(lambda: probe.status("evaluator/status")["unblinded"], "the status to say so")
    with (FOLDER / "trials.csv").open(encoding="utf-8-sig") as file:
        rows = {row["trial"]: row for row in csv.DictReader(file)}
    assert {t: int(row["reached"]) for t, row in rows.items() if row["counted"] == "1"} == scores
    assert [row["policy"] for row in rows.values()] == [names[s["policy"]] for s in logged("start")]
    assert (rows[noted]["failure"], rows[noted]["note"]) == ("dropped", f"'{NOTE}")
    assert all(
        (FOLDER / f"trials/{t}.{kind}").is_file() for t in scores for kind in ("mcap", "mp4")
    )
    wins = [sum(scores[t] == 2 for t in scores if rows[t]["policy"] == run.name) for run in runs]
    page.goto(page.url + "report")
    expect(page.locator(".figures b")).to_have_text([f"{count}/2" for count in wins])
    expect(page.locator("#counts")).to_have_text(
        f"Voided trials: {len(rows) - 4}. Corrected scores: 1. Unscored practice trials: 1."
    )
    expect(page.locator("#amended")).to_contain_text("the program ended during the trial")
    expect(page.locator(f"#trial-{noted}")).to_contain_text(NOTE)
    play = "async video => (await video.play(), video.videoWidth)"
    assert page.locator(f"#trial-{noted} video").evaluate(play) == 512

    second.process.terminate()
    assert second.finish() == 0

    run_iwr("rescore", "blind")
    pack = (FOLDER / "rescoring").resolve()
    assert not re.search(
        "|".join([*names, *names.values(), "dropped"]), (pack / "index.html").read_text()
    )
    page = browser.new_page()
    page.goto((pack / "index.html").as_uri())
    page.get_by_label("Your name").fill("Ada")
    for section in page.locator("section").all():
        video = (pack / section.locator("video").get_attribute("src")).read_bytes()
        (label,) = (t for t in scores if (FOLDER / f"trials/{t}.mp4").read_bytes() == video)
        section.locator("input").nth(scores[label] + (label == noted)).check()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save").click()
    run_iwr("rescore", "blind", "--scores", saved.value.path())
    page.goto((FOLDER / "report.html").resolve().as_uri())
    expect(page.locator("#opinions")).to_contain_text(re.compile(f"Ada.*3/4\\s*{noted}"))
