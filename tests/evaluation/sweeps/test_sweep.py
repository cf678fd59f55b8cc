import csv
import dataclasses
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.sweeps import runner
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.report import Grid
from iwr_core.evaluation.sweeps.rows import (
    Row,
    difference,
    one_for_each_run,
    read_rows,
    success,
    write_rows,
)
from iwr_core.evaluation.sweeps.runner import Sweeper
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import Run
from support import run_iwr


def test_a_sweep_makes_its_data_shares_its_index_and_redoes_only_what_has_changed(tiny):
    Path("tasks").mkdir()
    Path("tasks/carrot.yaml").write_text("extends: carrot\nstep_limit: 3")
    Path("my grid.yaml").write_text(
        f"preset: {tiny}\nscripted: {{prior_episodes: 6}}\nseeds: [4]\ntrials: 2\ncheckpoints: 2\n"
        "tasks: [{name: carrot, num_demos: 1}]\nmethods: [{name: br, rule: l2}, {name: iwr}]"
    )
    said = run_iwr("sweep", "my grid.yaml", "--jobs", 2).out
    assert len({episode.instruction for episode in open_dataset("priors")}) == 5
    assert len(list(Path("indexes").iterdir())) == 1
    rows = list(
        csv.DictReader((results := Path("sweeps/my grid/results.csv")).read_text().splitlines())
    )
    assert [
        (r["suite"], r["method"], r["seed"], r["step"], r["successes"], r["trials"]) for r in rows
    ] == [("my grid", method, "4", step, "0", "2") for method in ("br", "iwr") for step in "36"]
    assert "| br | +0 (-49 to +49), no significant difference |" in said
    assert "best checkpoint" in results.with_suffix(".md").read_text()
    run = Path("sweeps/my grid/runs/carrot-iwr-4")
    assert len({load_policy(at).checkpoint.weights for at in (run, run / "checkpoints/3")}) == 2

    shutil.rmtree(run.parent)  # Committed rows are enough.
    assert "2 of 2 cells are done" in run_iwr("sweep", "my grid.yaml").err
    Path("tasks/carrot.yaml").write_text("extends: carrot\nstep_limit: 4")
    assert "0 of 1 cells are done" in run_iwr("sweep", "my grid.yaml", "--cell", 1).err
    assert [
        row.recipe == rows[2 * (row.method == "iwr")]["recipe"] for row in read_rows(results)
    ] == [True, True, False, False]


def test_in_rooms_each_seed_has_its_demos_and_moved_trials_reuse_the_policies(tiny):
    Path("tasks").mkdir()
    Path("tasks/brief.yaml").write_text("extends: dev-potato\nstep_limit: 3")
    Path("g.yaml").write_text(
        f"extends: rooms\npreset: {tiny}\ntrials: 1\nscripted: {{prior_episodes: 2, rooms: 2}}\n"
        "tasks: [{name: brief, num_demos: 1}]\nmethods: [{name: all, rule: all, match: bowl}]\n"
        "seeds: [0, 1]"
    )
    Path("moved.yaml").write_text("extends: g.yaml\nname: g\nsuite: moved\nmoved_m: 0.05")
    run_iwr("sweep", "g.yaml", "--jobs", 1)
    runs = [Run.read(path) for path in sorted(Path("sweeps/g/runs").iterdir())]
    assert len({run.recipe.demos for run in runs}) == 2
    assert "is trained already" in run_iwr("sweep", "moved.yaml", "--cell", 0).err
    plans = [TrialLog(path).plan for path in runs[0].path.glob("evaluations/*/trials.jsonl")]
    assert {(plan.task.sim.moved_m, plan.delay_s) for plan in plans} == {(0, None), (0.05, None)}
    (in_the_bowl,) = (len(e) for e in open_dataset("priors") if "bowl" in e.instruction)
    assert [(row.suite, row.seed, row.kept) for row in read_rows(Path("sweeps/g/results.csv"))] == [
        ("g", 0, in_the_bowl),
        ("g", 1, in_the_bowl),
        ("moved", 0, in_the_bowl),
    ]


def test_training_alone_goes_a_cell_at_a_time_and_writes_the_plan_for_the_arm(sim_data, tiny):
    Path("g.yaml").write_text(
        f"preset: {tiny}\nprior: {sim_data / 'prior'}\nseeds: [0]\ntrials: 20\nreference: all\n"
        f"tasks: [{{name: wipe it, demos: {sim_data / 'demos'}}}]\n"
        "methods: [{name: bc, rule: none}, {name: all, rule: all}]"
    )
    assert run_iwr("sweep", "g.yaml", "--list").out == "0    wipe it-bc-0\n1    wipe it-all-0\n"
    run_iwr("sweep", "g.yaml", "--train-only", "--cell", 0)
    assert [path.parent.name for path in Path().glob("sweeps/g/runs/*/policy.json")] == [
        "wipe it-bc-0"
    ]
    assert shlex.split(Path("sweeps/g/arm.sh").read_text().splitlines()[-1])[2:] == [
        "evaluate",
        "task:=wipe it",
        "seed:=0",
        "trials:=20",
        "policy:=sweeps/g/runs/wipe it-bc-0,sweeps/g/runs/wipe it-all-0",
    ]
    assert "the cells are 0 to 1" in run_iwr("sweep", "g.yaml", "--cell", 2, fails=True).err


def test_in_our_simulator_the_check_replays_demos_and_can_fail(monkeypatch):
    monkeypatch.setattr(runner, "REPLAYS", 1)
    monkeypatch.setattr(runner, "LEAST_REPLAYED", 1)
    Path("tasks").mkdir()
    Path("tasks/brief.yaml").write_text("extends: corn\nstep_limit: 3")
    Path("g.yaml").write_text("extends: rooms\ntasks: [{name: corn}, {name: brief}]")
    said = run_iwr("sweep", "g.yaml", "--check", "--jobs", 1, fails=True)
    assert said.out == "corn: 1/1 demos replay, simulated\nbrief: 0/1 demos replay, simulated\n"


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *{"sink": 111, "bridge": 21, "libero": 195, "metaworld": 25}.items(),
        *{"rooms": 56, "rooms-1": 24, "rooms-20": 12, "rooms-moved": 24}.items(),
        *{"rooms-dev": 64, "rooms-retrieval": 32}.items(),
        *{"rooms-hard": 16, "rooms-hard-absent": 16, "rooms-hard-bumped": 16}.items(),
        *{"rooms-hard-dev": 16, "simpler": 20, "simpler-dev": 16}.items(),
        *{"maniskill": 16, "maniskill-dev": 16, "metaworld-pixels": 100}.items(),
        *{"metaworld-pixels-1": 75, "metaworld-pixels-dev": 100}.items(),
    ],
)
def test_the_shipped_sweeps_are_sound(name, cells):
    sweep = load_sweep(name, Workspace.at())
    if sweep.simulator != "sink":  # The other simulators are not installed here.
        sweep = dataclasses.replace(sweep, scripted=None)
    sweeper = Sweeper(sweep, Request(workspace=Workspace.at()), Path("rows.csv"))
    sweeper.check(sweep.cells(), scoring=sweep.simulator == "sink")
    assert len(sweep.cells()) == cells


@pytest.mark.parametrize(
    "name",
    "simpler metaworld-pixels maniskill rooms-hard rooms-hard-absent rooms-hard-bumped".split(),  # noqa: SIM905
)
def test_a_frozen_suite_has_the_tasks_and_trials_of_its_baselines_rows(name):
    sweep = load_sweep(name, Workspace.at())
    rows = read_rows(Path(__file__).resolve().parents[3] / f"benchmarks/results/{name}.csv")
    for method in "blind", "release-2":
        scored = {(row.suite, row.task, row.trials) for row in rows if row.method == method}
        assert scored == {(name, task.name, sweep.trials) for task in sweep.tasks}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("methods: [{name: iwr, rule: iw}]", "In the cell corn-iwr-0: Unknown rule 'iw'"),
        ("methods: [{name: iwr, tasks: [korn]}]", "Did you mean 'corn'"),
        ("methods: [{name: a}, {name: b}]", "Unknown reference 'iwr'"),
        ("methods: [{name: =1+1}]", "cannot name a method"),
        ("methods: [{name: iwr, seeds: [7]}]", "has none of the sweep's seeds"),
        ("methods: [{name: iwr, preset: lab, no_preset: true}]", "not both"),
        ("seeds: [1, 1]", "seeds must list one or more, each once"),
        ("prior: mine", "Keep one"),
        ("simulator: square\nmoved_m: 0.05", "only for the simulator sink"),
        ("simulator: square\nscripted: {rooms: 4}", "Remove rooms"),
        ("methods: [{name: iwr, release: ../main}]", "Give a commit's hash"),
        ("methods: [{name: iwr, fallback_on: [corn]}]", "only for a release"),
        ("scripted: {prior_episodes: 3, rooms: 4}", "rooms is 4"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(change, message):
    Path("g.yaml").write_text(f"extends: sink\n{change}")
    assert message in run_iwr("sweep", "g.yaml", fails=True).err
    assert not Path("priors").exists()


def row(wins, seed=0, step=1):
    outcomes = "".join("FS"[int(win)] for win in wins)
    counts = {"successes": outcomes.count("S"), "trials": len(wins)}
    return Row(
        suite="s",
        task="t",
        method="m",
        seed=seed,
        step=step,
        kept=0,
        outcomes=outcomes,
        recipe="",
        **counts,
    )


def test_intervals_are_students_over_the_runs_and_never_narrower_than_the_trials_allow():
    ours, theirs = (
        [row(np.arange(50) < k, seed) for seed, k in enumerate(ks)]
        for ks in ([30, 45, 37], [28, 25, 31])
    )
    found = difference(ours, theirs[::-1])
    oracle = stats.ttest_rel([0.6, 0.9, 0.74], [0.56, 0.5, 0.62]).confidence_interval()
    assert (found.low, found.high) == pytest.approx(oracle)
    alike = success([row(np.arange(50) < 40, seed) for seed in range(3)])
    assert (alike.low, alike.high) == pytest.approx(
        stats.binomtest(120, 150).proportion_ci(method="wilson")
    )


def test_a_difference_between_equal_methods_is_not_significant_19_times_in_20():
    rng = np.random.default_rng(0)

    def runs():
        return [row(rng.random(50) < rng.uniform(0.5, 0.9), seed) for seed in range(3)]

    found = [difference(runs(), runs()) for _ in range(400)]
    assert np.mean([one.low <= 0 <= one.high for one in found]) > 0.93


def test_differences_are_pooled_only_over_several_tasks():
    wins = {("t", "a"): 10, ("t", "b"): 2, ("u", "a"): 5, ("u", "b"): 7}
    rows = [
        dataclasses.replace(row(np.arange(10) < count), task=task, method=method)
        for (task, method), count in wins.items()
    ]
    one, both = (Grid(rows, tasks, ["a", "b"], "a").markdown() for tasks in (["t"], ["t", "u"]))
    assert "| a minus | t |\n" in one
    assert "| a minus | t | u | Pooled |" in both
    assert [cell.split()[0] for cell in both.splitlines()[-1].split("|")[2:5]] == [
        "+80",
        "-20",
        "+30",
    ]


def test_success_is_pooled_only_for_a_method_that_ran_on_every_task():
    wins = {("t", "a"): 10, ("u", "a"): 5, ("t", "b"): 2}
    rows = [
        dataclasses.replace(row(np.arange(10) < count), task=task, method=method)
        for (task, method), count in wins.items()
    ]
    header, _, a, b = Grid(rows, ["t", "u"], ["a", "b"], "a").markdown().splitlines()[2:6]
    assert header == "| Method | t | u | Pooled |"
    assert (a.split("|")[4].split()[0], b.split("|")[4].strip()) == ("75", "")


def test_coverage_is_stored_and_reported_where_a_row_has_it():
    rows = [dataclasses.replace(row([1], seed), coverage=0.8 + seed / 8) for seed in (0, 1)]
    write_rows(Path("r.csv"), [*rows, row([0], seed=2)])
    assert [one.coverage for one in read_rows(Path("r.csv"))] == [0.8, 0.925, None]
    assert "| m | 0.86 (0.80, 0.93) |" in Grid(rows, ["t"], ["m"], "m").markdown()
    assert "coverage" not in Grid([row([1])], ["t"], ["m"], "m").markdown()


def test_the_last_checkpoint_counts_unless_the_best_is_asked_for():
    rows = [row([1, 0], step=9), row([1, 1], step=3)]
    assert [one_for_each_run(rows, best)[0].step for best in (False, True)] == [9, 3]


def test_a_row_that_does_not_add_up_is_named():
    header = "suite,task,method,seed,successes,trials,step,kept,outcomes,recipe,version"
    Path("r.csv").write_text(f"{header}\ns,t,m,0,2,2,1,0,SF,x,1\n")
    with pytest.raises(IwrError, match=r"line 2.*do not agree"):
        read_rows(Path("r.csv"))


def test_a_table_of_many_tasks_has_a_row_for_each():
    about = {"suite": "s", "seed": 0, "trials": 1, "step": 1, "kept": 0, "recipe": ""}
    tasks = [f"t{number}" for number in range(12)]
    rows = [
        Row(task=task, method=method, successes=int(end == "S"), outcomes=end, **about)
        for task in tasks
        for method, end in (("a", "S"), ("b", "F"))
    ]
    text = Grid(rows, tasks, ["a", "b"], "a").markdown()
    assert "| Task | a | b |\n| --- | --- | --- |\n| t0 | 100 (21 to 100), n = 1 | 0 (0 to" in text
    assert "| Task (a minus) | b |" in text
