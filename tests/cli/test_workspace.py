"""`iwr status`, `diff`, `rename`, `remove` and `clean`, and two flags of `iwr teach`."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from iwr_core.common.files import locked
from support import IWR, run_iwr, write_raw_episode


@pytest.fixture(autouse=True)
def _workspace(trained, sim_data):
    shutil.copytree(trained, "runs/first")
    shutil.copytree(sim_data / "prior", "priors/sim")
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 3")


def status():
    return json.loads(run_iwr("status", "--json").out)


def files():
    return {path for path in Path().rglob("*") if path.is_file() and path.name != ".lock"}


def test_status_leads_from_a_run_to_its_score_which_survives_a_renaming():
    (task,) = status()["tasks"]
    assert task["next"] == "iwr eval --policy first"
    run_iwr(*shlex.split(task["next"])[1:], "--trials=2", "--name=e", "--log-only")
    assert "Nothing was changed" in run_iwr("rename", "first", "my run").out
    run_iwr("rename", "first", "my run", "--yes")
    (run,) = (found := status())["tasks"][0]["runs"]
    assert (run["name"], run["scores"][0]["trials"]) == ("my run", 2)
    assert (found["priors"][0]["name"], found["evaluations"][0]["name"]) == ("sim", "e")
    assert run["bytes"] == sum(path.stat().st_size for path in files() if path.parts[0] == "runs")
    assert "0/2 simulated" in run_iwr("status").out
    for name, message in (("my run", "exists already"), ("../x", "cannot name a run")):
        assert message in run_iwr("rename", "my run", name, "--yes", fails=True).err


def test_status_keeps_a_blind_evaluation_blind_and_its_runs_cannot_be_removed():
    run_iwr("eval", "--policy", "first", "--trials=1", "--name=e", "--log-only")
    first, *rest = (log := Path("evaluations/e/trials.jsonl")).read_text().splitlines(keepends=True)
    plan = json.loads(first)
    plan["plan"]["policies"].append(plan["plan"]["policies"][0] | {"weights": "other"})
    plan["plan"]["scorer"] = "operator"
    log.write_text("".join([json.dumps(plan) + "\n", *rest]))
    assert status()["tasks"][0]["runs"][0]["scores"] == []
    assert "Evaluation e has 1 trial to go" in run_iwr("status").out
    assert "The evaluation e needs first" in run_iwr("remove", "first", "--yes", fails=True).err


def test_removing_a_run_deletes_only_its_own_files():
    shutil.copytree("runs/first", "runs/second")
    (log := Path("runs/first/evaluations/e/trials.jsonl")).parent.mkdir(parents=True)
    log.touch()
    before = files()
    assert "These stay in its folder: evaluations" in run_iwr("remove", "first").out
    with locked(Path("runs/second")):
        assert (
            "Another IWR process" in run_iwr("remove", "first", "second", "--yes", fails=True).err
        )
    assert "Unknown run" in run_iwr("remove", "first", "priors/sim", "--yes", fails=True).err
    assert files() == before
    run_iwr("remove", "first", "second", "--yes")
    assert files() == {path for path in before if path.parts[0] != "runs"} | {log}
    assert not Path("runs/second").exists()


def test_clean_keeps_the_last_copy_of_demos_and_whatever_it_deletes_is_made_again(tiny):
    for seed, name in enumerate(["a", "b"]):
        write_raw_episode(Path(f"{name}/traj0"), 8, seed)
        run_iwr("teach", "--demos", name, "--preset", tiny, "--name", name)
    shutil.rmtree("b")
    before = files()
    planned = run_iwr("clean").out
    assert ("a copy of a" in planned, "a copy of b" in planned, files()) == (True, False, before)
    run_iwr("clean", "--yes")
    assert {path.parts[0] for path in before - files()} == {"cache", "indexes"}
    assert "nothing to clean" in run_iwr("clean").out
    assert status()["priors"][0]["indexes"]
    run_iwr("retrieve", "--demos=a", "--preset", tiny, "--name=unfinished", "--seed=1")
    assert "nothing to clean" in run_iwr("clean", "--indexes").out
    run_iwr("remove", "unfinished", "--yes")
    run_iwr("clean", "--indexes", "--yes")
    assert not status()["priors"][0]["indexes"]
    for name in "ab":
        run_iwr("export", f"runs/{name}", "--with-demos", "--out", f"out-{name}")


def test_clean_keeps_the_copy_of_a_demo_that_has_rotted_unseen(tiny):
    write_raw_episode(Path("a/traj0"), 8)
    run_iwr("teach", "--demos=a", "--preset", tiny, "--rule=none")
    assert "a copy of a" in run_iwr("clean").out
    before = (frame := Path("a/traj0/images0/im_3.jpg")).stat()
    frame.write_bytes(bytes(before.st_size))
    os.utime(frame, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "a copy of a" not in run_iwr("clean").out


def test_clean_keeps_a_base_policy_that_a_run_elsewhere_needs_or_whose_prior_is_gone(sim_data):
    def would_go():
        return "a base policy" in run_iwr("clean", "--indexes").out

    run_iwr("pretrain", "--steps=1")
    assert would_go()
    run_iwr("retrieve", "--demos", sim_data / "demos", "--steps=1", "--out=elsewhere")
    assert not would_go()
    shutil.rmtree("elsewhere")
    assert would_go()
    shutil.rmtree("priors")
    assert not would_go()


def test_held_out_demos_are_scored_apart_and_show_in_a_diff(sim_data, tiny):
    data = "--demos", sim_data / "demos", "--task=corn", "--preset", tiny
    assert "too few to train on" in run_iwr("teach", *data, "--hold-out=3", fails=True).err
    run_iwr("teach", *data, "--hold-out=1", "--fraction=0.5", "--name=held")
    assert "On 1 held-out demo:" in run_iwr("predict", "held").out
    assert Path("runs/held/predictions-held-out.png").is_file()
    found = json.loads(run_iwr("diff", "first", "held", "--json").out)["differences"]
    assert (found["demos"], found["preset.retrieval.fraction"][1]) == ([3, 2], 0.5)
    assert found["demos that the other lacks"] == [["prior/901/2"], None]
    assert found["kept steps"][0] < found["kept steps"][1]
    assert "the same settings" in run_iwr("diff", "held", "held").out


def test_losses_go_to_weights_and_biases_on_request(sim_data, tiny, monkeypatch, tmp_path):
    pytest.importorskip("wandb", reason="See .ci/run.")
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "wandb"))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    words = "--demos", sim_data / "demos", "--preset", tiny, "--rule=none", "--name=w"
    subprocess.run([*IWR, "teach", *map(str, words), "--wandb=few-shot"], check=True)
    (record,) = Path("runs/w/wandb").glob("offline-run-*/*.wandb")
    assert all(word in record.read_bytes() for word in (b"few-shot", b"loss", b"demo_share"))
