"""A score is of the policy's own task, from starts that it never saw, with any leak beside it."""

import json
import shutil
from pathlib import Path

import pytest

import planted
from iwr.bringup.graphs import make_graph
from iwr_core import IwrError
from iwr_core.evaluation.folder import Folder, photo_scene
from iwr_core.evaluation.log import TrialLog
from iwr_core.pipeline.runs.scoring import Scoring
from iwr_core.robot.task import load_task
from support import flat_jpeg, run_iwr


@pytest.fixture
def teach(tiny):
    Path("short.yaml").write_text("extends: corn\nstep_limit: 1")
    return lambda *flags: run_iwr("teach", "--preset", tiny, "--out=run", *flags)


def scored(*flags):
    said = run_iwr("eval", "--trials=1", "--json", *flags)
    return json.loads(said.out), said.err


def test_a_run_carries_its_task_to_another_workspace(teach, sim_data):
    teach("--demos", sim_data / "demos", "--task=short.yaml", "--rule=none")
    Path("short.yaml").unlink()
    result, _ = scored("--policy=run", "--workspace=other", "--log-only")
    assert TrialLog(Path(result["folder"]) / "trials.jsonl").plan.task.step_limit == 1
    assert make_graph("deploy", {"policy": "run"}).settings.load_task().name == "short"


def test_a_policy_whose_task_has_no_scene_is_refused_and_not_advised(teach, sim_data):
    teach("--demos", sim_data / "demos", "--task=mine", "--rule=none")
    shutil.copytree("run", "runs/a")
    assert "'mine', which has no simulated scene" in run_iwr("eval", "--policy=a", fails=True).err
    with pytest.raises(IwrError, match="no simulated scene"):
        make_graph("evaluate", {"policy": "a"}).settings.load_task()
    assert json.loads(run_iwr("status", "--json").out)["tasks"][0]["next"] == "iwr predict a"
    assert scored("--policy=a", "--task=short.yaml", "--log-only")[0]["trials"] == 1


def test_no_trial_starts_where_a_demo_did_even_after_fine_tuning(teach):
    assert planted.record_demo(Path("demos/short"), load_task("corn"), "trial/0/1")
    teach("--task=short.yaml", "--rule=none")
    shutil.rmtree("demos")
    assert planted.record_demo(Path("demos/short"), load_task("corn"), "trial/1/1")
    run_iwr("teach", "--task=short", "--init=run", "--out=tuned")
    shutil.rmtree("demos")
    for run, seed in (("run", 1), ("tuned", 2)):
        result, said = scored("--policy", run, "--log-only")
        assert TrialLog(Path(result["folder"]) / "trials.jsonl").plan.seed == seed
        assert f"so the trials take {seed}" in said


def test_a_policy_cannot_join_an_evaluation_whose_photo_it_was_shown(trained):
    photo = Folder(Path("evaluations/e")).photo(1)
    photo.parent.mkdir(parents=True)
    photo.write_bytes(flat_jpeg(90))
    run = shutil.copytree(trained, Path("run"))
    Scoring(task=None, scenes=(photo_scene(photo),), leak=None).write(run)
    refusal = run_iwr("eval", "--policy=run", "--name=e", fails=True).err
    assert "A demo was recorded at a start of e" in refusal


def test_a_leak_stands_beside_the_score_wherever_that_is_shown(teach, sim_data):
    prior = sim_data / "prior"
    teach("--demos", prior, "--num-demos=2", "--prior", prior, "--task=short.yaml", "--rule=all")
    result, _ = scored("--policy=run", "--name=e")
    shutil.rmtree("run")
    shown = [*result["cautions"], run_iwr("results", "e").out, run_iwr("table").out]
    shown += [Path("evaluations/e/report.html").read_text()]
    assert ["the prior holds 2 of the demos themselves" in text for text in shown] == [True] * 4
