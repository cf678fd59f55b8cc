import csv
import dataclasses
import json
import re
import shutil
from pathlib import Path

import av
import pytest
from markdown_it import MarkdownIt
from rosbags.highlevel import AnyReader

from evaluation.logs import begin, play, rival_of
from iwr_core.evaluation.entries import Verdict
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.report.spreadsheet import write_sheet
from iwr_core.evaluation.statistics.analysis import Analysis
from support import run_iwr


def rows_of(name):
    with Path(f"evaluations/{name}/trials.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_an_evaluation_is_logged_recorded_filmed_and_resumed(trained):
    Path("short.yaml").write_text("extends: corn\nstep_limit: 3")
    flags = "eval", "--policy", trained, "--task", "short.yaml", "--json"
    first = json.loads(run_iwr(*flags, "--trials", 2).out)
    folder = Path(first["folder"])
    assert (first["successes"], first["trials"]) == (0, 2)
    assert first["interval"] == pytest.approx([0, 0.6576], abs=1e-4)
    with av.open(str(folder / "trials/001.mp4")) as video:
        assert sum(1 for _ in video.decode(video=0)) == 14  # 0.1 s of thought, then 3 x 0.4 s
    with AnyReader([folder / "trials/001.mcap"]) as bag:  # a reader that is not ours
        messages = [bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages()]
    assert (len(messages), messages[1].transforms[0].translation.x) == (42, pytest.approx(0.3))
    assert (folder / "plots/success.pdf").read_bytes().startswith(b"%PDF")

    before = (folder / "trials.jsonl").read_text()
    (folder / "trials.jsonl").write_text(before + '{"time": "20')  # as a crash leaves it
    rival = rival_of(trained, Path("rival"))
    later = "--trials", 3, "--name", folder.name, "--log-only"
    second = json.loads(run_iwr(*flags, "--policy", rival, *later).out)
    assert (folder / "trials.jsonl").read_text().startswith(before)
    assert [(p["policy"], p["trials"]) for p in second["policies"]] == [("first", 3), ("rival", 3)]
    assert not second["comparisons"][0]["interleaved"]
    assert len(list(folder.glob("trials/*.mp4"))) == 2
    assert str(Path.cwd()) not in (folder / "trials.jsonl").read_text()
    assert "another seed" in run_iwr(*flags, *later, "--seed", 1, fails=True).err
    assert "Name it once" in run_iwr(*flags, "--policy", trained, fails=True).err


def test_a_policy_from_another_rig_is_run_with_a_warning_from_the_tasks_start_pose(trained):
    about = shutil.copytree(trained, Path("run")) / "policy.json"
    edited = json.loads(about.read_text()) | {"rig": "bridge"}
    del edited["checksum"]
    about.write_text(json.dumps(edited))
    task = "extends: eggplant\nstep_limit: 1\nstart_state: [%s, 0, 0.2, 0, 0, 0, 1]"
    flags = "eval", "--policy", "run", "--task", "short.yaml", "--trials", 1, "--name", "e"
    Path("short.yaml").write_text(task % 0.9)
    assert "In the task 'short', start_state is not allowed" in run_iwr(*flags, fails=True).err
    Path("short.yaml").write_text(task % 0.25)
    result = run_iwr(*flags)
    assert ("another rig" in result.err, "0/1" in result.out) == (True, True)
    with AnyReader([Path("evaluations/e/trials/001.mcap")]) as bag:
        connection, _, raw = next(bag.messages())
        start = bag.deserialize(raw, connection.msgtype).transforms[0].translation
    assert start.x == pytest.approx(0.25, abs=0.01)


def test_a_blind_evaluation_is_shown_early_only_on_request_and_its_report_says_so():
    play(begin("e", ["alpha", "beta"], trials=2), {"alpha": "22", "beta": "00"}, count=2)
    said = run_iwr("results").out + run_iwr("results", "e", fails=True).err
    said += run_iwr("correct", "e", "1", "--reached", 1).out + run_iwr("table", fails=True).err
    assert ("--unblind" in said, re.search("alpha|beta", said)) == (True, None)
    assert not Path("evaluations/e/report.html").exists()
    assert "Score of alpha" in run_iwr("results", "e", "--unblind").out
    play(TrialLog(Path("evaluations/e/trials.jsonl")), {"alpha": "22", "beta": "00"})
    run_iwr("correct", "e", "003", "--reached", 1, "--failure", "dropped")
    report = Path("evaluations/e/report.html").read_text()
    for text in ("looked at with 2 trials to go", "1 score changed after", "Corrected scores: 2"):
        assert text in report
    for words, message in {
        "9 --reached 1": "no trial '009'",
        "1 --reached 3": "Give 0 to 2",
        "1 --reached 1 --failure droped": "Did you mean 'dropped'",
        "1 --void=": "only with a reason",
    }.items():
        assert message in run_iwr("correct", "e", *words.split(), fails=True).err


def test_users_text_stays_text_in_the_sheet_the_page_and_the_plots():
    notes = ["=1+1", " +1", "-1", "@SUM(A1)", "\t=1", "a;=1", "a\n=1", '<script>"玉米"']
    log = play(begin("e", ["$\\x$<b>"], trials=len(notes)), {"$\\x$<b>": "0" * len(notes)})
    for number, note in enumerate(notes, 1):
        log.judge(Verdict(label=f"{number:03d}", note=note))
    run_iwr("results", "e")
    cells = ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "'=1", "a,=1", "a =1", '<script>"玉米"']
    assert [row["note"] for row in rows_of("e")] == cells
    assert not re.search("<script|<b><", Path("evaluations/e/report.html").read_text())


def test_evaluations_merge_into_a_table_of_methods_by_tasks():
    odd = r"a|b_$&\x*"
    play(begin("one", ["bc", "iwr"], trials=8), {"bc": "00000001", "iwr": "22222222"})
    play(begin("two", ["bc", "iwr"], trials=2, task="eggplant"), {"bc": "01", "iwr": "32"})
    play(begin("late", ["sr"], trials=8), {"sr": "22222200"})
    printed = run_iwr("table", "one", "two", "late", "--row", f"sr={odd}", "--out", "t").out
    assert printed == Path("t.md").read_text()
    html = MarkdownIt().enable("table").render(printed)
    assert re.findall("<t[dh]>(.*)</t[dh]>", html) == [
        *("Method", "corn", "eggplant, partial", "eggplant"),
        *("bc", "0/8 (0 to 32%)<sup>a</sup>", "1/6", "0/2 (0 to 66%)"),
        *("iwr", "<strong>8/8 (68 to 100%)</strong>", "5/6", "<strong>1/2 (9 to 91%)</strong>"),
        *(odd.replace("&", "&amp;"), "6/8 (41 to 93%)<sup>b</sup>", "", ""),
    ]
    row = r"a\textbar{}b\_\$\&\textbackslash{}x{*} & 6/8 (41 to 93\%)\textsuperscript{b} &  &  \\"
    assert row in Path("t.tex").read_text().splitlines()

    for name in ("sim", "again"):
        play(begin(name, ["bc"], trials=1, simulated=True), {"bc": "2"})
    play(begin("longer", ["bc"], trials=2, simulated=True), {"bc": "20"})
    merged = run_iwr("table", "again", "longer", "sim").out
    assert ("| bc | 1/2 (" in merged, merged.count("would count twice")) == (True, 2)
    assert "| corn | corn (simulated) |" in run_iwr("table", "one", "sim").out


def test_a_policy_is_scored_on_its_own_task_and_only_seeds_are_pooled(trained, sim_data, tiny):
    Path("tasks").mkdir()
    Path("tasks/short.yaml").write_text("extends: corn\nstep_limit: 1")
    teach = "teach", "--demos", sim_data / "demos", "--preset", tiny, "--rule", "none"
    runs = {"a": "--task short", "b": "--task short --seed 1", "c": "--task short --num-demos 2"}
    for name, flags in (runs | {"d": "--task short --cameras none"}).items():
        run_iwr(*teach, *flags.split(), "--out", name)
    scored = run_iwr("eval", "--policy", "a,b,c,d", "--trials", 1, "--log-only", "--json")
    assert (json.loads(scored.out)["task"], "on cpu" in scored.err or "on cuda" in scored.err) == (
        "short",
        True,
    )
    assert "corn and short" in run_iwr("eval", "--policy", "a", trained, fails=True).err

    def rows(*flags):
        return re.findall(r"^\| (.+?) \| \**0/(\d)", run_iwr("table", *flags).out, re.MULTILINE)

    assert rows() == [
        ("no-prior (images), 3 demos", "2"),
        ("no-prior (images), 2 demos", "1"),
        ("no-prior (states)", "1"),
    ]
    assert rows("--row", "a=x", "--row", "c=x")[0] == ("x", "2")


def test_the_sheet_has_trial_1000_after_trial_101():
    log = play(begin("e", ["a"], trials=3), {"a": "000"})
    for trial, number in zip([*log.trials.values()], (100, 1000, 101), strict=True):
        trial.start = dataclasses.replace(trial.start, number=number)
    write_sheet(
        Path("evaluations/e/trials.csv"), Analysis(log, Folder(Path("evaluations/e")).identities())
    )
    assert [row["trial"] for row in rows_of("e")] == ["100", "101", "1000"]
