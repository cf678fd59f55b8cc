"""`iwr ablate`, and what a table says that its rows share."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest

from iwr.bringup.graphs import make_graph
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.trainings import training_of, what_is_shared
from iwr_core.pipeline.runs import ablation
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import Run, list_runs
from support import read_selection, run_iwr

WORDS = ["no-prior", "whole-prior", "l2", "iwr"]


@pytest.fixture
def data(sim_data):
    return "--demos", sim_data / "demos", "--prior", sim_data / "prior"


@pytest.fixture
def asked(sim_data):
    demos, prior = (sim_data / "demos",), (sim_data / "prior",)
    return Request(workspace=Workspace.at(), task="corn", demos=demos, prior=prior, device="cpu")


def planned(request, **options):
    with ablation.planned_ablation(dataclasses.replace(request, **options)) as runs:
        return runs


def test_the_printed_commands_evaluate_the_four_runs_and_make_their_table(data, tiny):
    Path("my task.yaml").write_text("extends: corn\nstep_limit: 1")
    flags = *data, "--task", "my task.yaml", "--preset", tiny, "--workspace", "a lab's"
    run_iwr("teach", *flags, "--rule", "all", "--name", "earlier")
    first = run_iwr("ablate", *flags, "--name", "玉米 1", "--count", 40)
    assert "earlier has the same settings and data, so its policy is copied" in first.err
    assert (first.err.count("Teaching"), "has no effect. To" in first.err) == (3, False)
    again = run_iwr("ablate", *flags, "--name", "玉米 1", "--count", 40)
    assert (again.out, again.err.count("is trained already")) == (first.out, 4)
    runs = list_runs(Path("a lab's/runs"))[1:]
    assert [run.name[:-7] for run in runs] == [f"玉米 1-{word}" for word in WORDS]
    assert [read_selection(run.path)["kept"].sum() for run in runs[2:]] == [40, 40]

    up, evaluate, table = map(shlex.split, re.findall("^  iwr (.*)", first.out, re.MULTILINE))
    settings = make_graph(up[1], dict(word.split(":=") for word in up[2:])).settings
    assert (settings.policies, settings.simulated) == ([run.name for run in runs], True)
    assert (settings.load_task().name, settings.folder.root.name) == ("my task", "a lab's")
    run_iwr(*evaluate, "--trials", 1)
    printed = run_iwr(*table).out
    titles = re.findall(r"^\| (\S+) \(images\) \|", printed, re.MULTILINE)
    assert titles == ["no-prior", "whole-prior", "br-l2", "br-iwr"]
    shared = "have the same learner (images), preset (tiny), demos (3), seed (0), starting point"
    assert f"The rows at my task (simulated) {shared}" in printed
    assert "their prior: none for no-prior (images); simulated for the others." in printed
    assert shared in next(Path("a lab's").glob("evaluations/*/report.html")).read_text()


def test_more_demos_make_four_new_runs_and_another_amount_makes_two(asked):
    before, after, less = planned(asked, num_demos=2), planned(asked), planned(asked, fraction=0.05)
    assert [run.recipe.preset.retrieval.rule for run in after] == [
        "none",
        "all",
        "l2",
        "iwr-phases",
    ]
    assert [len(run.recipe.demos) for run in before + after] == [2] * 4 + [3] * 4
    assert [a.path == b.path for a, b in zip(after, less, strict=True)] == [
        True,
        True,
        False,
        False,
    ]
    assert len(list_runs(Path("runs"))) == 10


def test_a_warning_about_the_data_is_given_once(asked, tiny, caplog):
    planned(asked, demos=asked.prior, preset=str(tiny))
    assert caplog.text.count("would not be that of a new task") == 1


def test_a_demo_that_arrives_between_two_plans_stops_it(asked, tiny, monkeypatch):
    plan, counts = ablation.planned_run, iter([2, 2, 3, 3])
    monkeypatch.setattr(
        ablation, "planned_run", lambda r: plan(dataclasses.replace(r, num_demos=next(counts)))
    )
    with pytest.raises(ValueError, match="have just changed"):
        planned(asked, preset=str(tiny))


@pytest.mark.parametrize(
    ("retrieval", "flags", "message"),
    [
        ("{rule: l2}", "", "has the rule 'l2'"),
        ("{rule: iwr-auto}", "--fraction 0.1", "has the rule 'iwr-auto'"),
        ("{threshold: 0}", "", "must keep equally many"),
        ("{resample: true}", "", "must keep equally many"),
        ("{}", "--fraction 1", "fewer than all"),
        ("{}", "--count 99999", "Lower --count"),
        ("{}", "--name a,b", "cannot name a run"),
        ("{}", "--rule l2", "unrecognized arguments"),
        (None, "--learner blind", "learner blind learns from the demos alone"),
    ],
)
def test_what_would_not_be_an_ablation_is_refused_before_any_run(data, retrieval, flags, message):
    Path("p.yaml").write_text(f"extends: quick\nretrieval: {retrieval}")
    words = *data, *flags.split(), *["--preset", "p.yaml"] * bool(retrieval)
    assert message in run_iwr("ablate", "--task", "corn", *words, fails=True).err
    assert not Path("runs").exists()


def test_it_needs_a_prior(data):
    assert "needs a prior" in run_iwr("ablate", "--task", "corn", *data[:2], fails=True).err


def test_the_base_policy_and_the_longer_training_without_it_are_said(asked):
    rows = list(zip(WORDS, map(training_of, planned(asked)), strict=True))
    assert what_is_shared(rows, "They") == (
        "They have the same learner (keypoints), preset (keypoints), demos (3) and seed (0). "
        "They differ in their prior: none for no-prior; simulated for the others. "
        "They differ in their starting point: scratch for no-prior; a base policy that saw the "
        "whole prior for 8,000 steps for the others. "
        "They differ in their training: 8,000 steps at batch size 256 for no-prior; 600 steps at "
        "batch size 128 for the others."
    )


def test_only_what_is_recorded_as_equal_is_called_the_same(trained):
    run = Run.read(trained)

    def training(**changes):
        recipe = dataclasses.replace(run.recipe, **changes)
        return training_of(dataclasses.replace(run, recipe=recipe))

    def against(**changes):
        return what_is_shared([("a", training()), ("b", training(**changes))], "They")

    demos, preset = run.recipe.demos, run.recipe.preset
    edited = dataclasses.replace(preset, policy=dataclasses.replace(preset.policy, demo_share=0.9))
    assert "differ" not in against(demos=demos[::-1])
    assert re.search(r"demos: 3 \(hash \w{6}\) for a; 3 \(hash", against(demos=demos[:1] * 3))
    assert "differ in their preset: tiny (hash" in against(preset=edited)
    assert "starting point: scratch for a; another run for b." in against(init="0123")

    stored = next((Path(__file__).parents[1] / "stored/version-3").glob("evaluations/*"))
    (old,) = Folder(stored).trainings().values()
    pooled = [(title, training(seed=seed)) for title in "ab" for seed in (0, 1)]
    said = what_is_shared([*pooled, ("old", old), ("outside", None)], "The rows")
    assert said.startswith("The rows, apart from old and outside, of which too little is recorded")
    assert "seed (0 and 1)" in said
    assert "seed: 0 and 1 for a; 0 for b." in what_is_shared(pooled[:3], "They")
    assert what_is_shared([*pooled, ("b", None)], "They") == ""
