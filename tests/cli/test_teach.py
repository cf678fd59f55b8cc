import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.spatial.distance import cdist
from scipy.stats import gaussian_kde

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.learning.device import Compute
from iwr_core.pipeline import retrieve
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.runs import estimate
from iwr_core.pipeline.runs.demos import data_of, prior_steps
from iwr_core.pipeline.runs.run import Run
from iwr_core.pipeline.runs.selection_file import read_kept
from iwr_core.retrieval import rules
from support import read_selection as selection
from support import run_iwr, write_raw_episode


@pytest.fixture
def flags(sim_data, tiny):
    return "--demos", sim_data / "demos", "--prior", sim_data / "prior", "--preset", tiny


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_real_demos_and_a_real_prior_give_a_selection_and_a_sound_policy(palo, octo, device):
    """A check of wiring. With three episodes it says nothing of how good retrieval is."""
    run_iwr("import", palo / "traj1", palo / "traj2", octo, "--out", "prior")
    data = "--demos", palo / "traj0", "--prior", "prior"
    run_iwr("teach", *data, "--out", "run", "--preset", "quick", "--steps", 40, "--device", device)
    rows = selection("run")
    same_task = np.char.startswith(rows["instruction"], "open the drawer")
    assert list(rows) == [
        "episode",
        "instruction",
        "step",
        "log_p_target",
        "log_p_prior",
        "score",
        "kept",
        "copies",
    ]
    assert (len(same_task), same_task.sum(), rows["kept"].sum()) == (475, 250, 142)
    assert same_task[rows["kept"]].mean() > same_task.mean() + 0.3
    policy, (demo,) = load_policy("run", device), open_dataset(palo / "traj0")
    labels = np.concatenate([episode.actions for episode in open_dataset("prior")])
    for step in (0, 40, 100):
        chunk = policy.predict([demo.image(step)], demo.states[step : step + 1])
        assert chunk.shape == (4, 7)
        assert ((chunk >= labels.min(axis=0)) & (chunk <= labels.max(axis=0))).all()
        assert set(chunk[:, 6]) <= {0, 1}
    assert Image.open("run/retrieved.jpg").width > 1000


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_the_bridge_preset_trains_at_full_size(device):
    """test_networks.py samples in all of the paper's 100 steps, with a smaller U-Net."""
    Path("small batches.yaml").write_text(
        "extends: bridge\n"
        "embedding: {training: {batch_size: 2}}\n"
        "policy: {training: {batch_size: 2}, diffusion: {sampling_steps: 4}}"
    )
    for seed in range(2):
        write_raw_episode(Path(f"prior/traj{seed}"), steps=10, seed=seed)
    data = "--demos", "prior/traj0", "--prior", "prior"
    run_iwr(
        "teach",
        *data,
        "--out",
        "run",
        "--preset",
        "small batches.yaml",
        "--steps",
        3,
        "--device",
        device,
    )
    policy, (demo,) = load_policy("run", device), open_dataset("prior/traj0")
    assert policy.checkpoint.config.vision.image_px == 224
    assert Path("run/policy.safetensors").stat().st_size > 4 * 75e6
    chunk = policy.predict([demo.frame(0), demo.frame(1)], demo.states[:2])
    assert chunk.shape == (16, 7)
    assert np.isfinite(chunk).all()
    shutil.rmtree("run")


@pytest.mark.parametrize("rule", ["iwr", "density", "l2"])
def test_each_rules_scores_match_scipy_on_the_indexs_vectors(flags, rule):
    run_iwr("retrieve", *flags, "--rule", rule, "--out", "run")
    recipe, workspace, rows = Run.read(Path("run")).recipe, Workspace.at(), selection("run")
    data = data_of(recipe, workspace)
    made = retrieve.index_of(recipe, data.prior, workspace, Compute(torch.device("cpu")))
    target, prior = (each.points.astype(float) for each in (made.embed(data.demos), made.vectors))
    log_target, log_prior = (
        gaussian_kde(x.T, lambda kde: 4 * kde.scotts_factor()).logpdf(prior.T)
        for x in (target, prior)
    )
    expected = {
        "iwr": log_target - log_prior,
        "density": log_target,
        "l2": -cdist(prior, target).min(axis=1),
    }
    assert_allclose(rows["score"], expected[rule], atol=1e-3)
    assert_allclose([rows["log_p_target"], rows["log_p_prior"]], [log_target, log_prior], atol=1e-3)
    assert rows["score"][rows["kept"]].min() >= rows["score"][~rows["kept"]].max()


def test_the_steps_one_by_one_give_what_teach_gives(flags, trained, sim_data, tiny):
    run_iwr("index", sim_data / "prior", "--preset", tiny)
    assert "Indexing" not in run_iwr("retrieve", *flags, "--name", "mine").err
    run_iwr("train", "mine")
    assert (
        Path("runs/mine/policy.safetensors").read_bytes()
        == (trained / "policy.safetensors").read_bytes()
    )


def test_a_new_fraction_or_threshold_computes_no_score(flags, monkeypatch):
    run_iwr("retrieve", *flags, "--out", "run")
    before = selection("run")
    for owner, name in ((Encoder, "embed"), (rules, "DENSITIES"), (rules, "score")):
        monkeypatch.delattr(owner, name)
    run_iwr("retrieve", *flags, "--out", "run", "--fraction", 0.1)
    assert_array_equal(selection("run")["score"], before["score"])
    assert selection("run")["kept"].sum() == round(0.1 * len(before["kept"]))
    run_iwr("retrieve", *flags, "--out", "other", f"--threshold={np.sort(before['score'])[-8]}")
    assert selection("other")["kept"].sum() == 7
    run_iwr("retrieve", *flags, "--out", "other", "--count", 500, "--resample")
    rows, prior = (
        selection("other"),
        prior_steps(Run.read(Path("other")).recipe, Workspace.at()),
    )
    drawn = read_kept(Path("other/selection.parquet"), prior)
    assert len(drawn) == 500 > rows["kept"].sum()
    assert_array_equal(np.bincount(drawn, minlength=len(prior)), rows["copies"])


def test_an_index_is_reused_only_for_the_same_prior_and_encoder(sim_data, tiny):
    def folder(prior, *words):
        return run_iwr("index", prior, "--preset", tiny, *words).out

    first = folder(sim_data / "prior")
    assert folder(shutil.copytree(sim_data / "prior", "moved"), "--bandwidth", 2) == first
    assert len(list(Path("indexes").glob("*/density-*"))) == 2
    assert len({first, folder(sim_data / "demos"), folder(sim_data / "prior", "--steps", 2)}) == 3


def test_a_trained_run_is_never_overwritten(flags):
    run_iwr("teach", *flags, "--out", "run")
    weights = Path("run/policy.safetensors").stat().st_mtime_ns
    assert "trained already" in run_iwr("teach", *flags, "--out", "run").err
    for command in ("teach", "retrieve"):
        assert "seed was 0" in run_iwr(command, *flags, "--out", "run", "--seed", 1, fails=True).err
    assert Path("run/policy.safetensors").stat().st_mtime_ns == weights


def test_runs_are_listed_with_their_method_seed_and_exact_demos(flags, sim_data, tiny):
    run_iwr(
        "teach",
        "--demos",
        sim_data / "demos",
        "--preset",
        tiny,
        "--rule",
        "none",
        "--name",
        "alone",
    )
    run_iwr("retrieve", *flags, "--num-demos", 2, "--seed", 7, "--task", "corn")
    alone, other = json.loads(run_iwr("runs", "--json").out)
    assert [alone[key] for key in ("name", "method", "prior", "trained")] == [
        "alone",
        "bc",
        None,
        True,
    ]
    assert [other[key] for key in ("method", "seed", "trained")] == ["br-iwr", 7, False]
    assert other["demos"] == ["prior/901/0", "prior/901/1"] == alone["demos"][:2]
    assert other["name"].startswith("corn-br-iwr-")
    assert "prior/901/0 prior/901/1" in run_iwr("runs").out
    assert not Path("runs/alone/selection.parquet").exists()


def test_a_prior_that_has_moved_is_asked_for_and_one_that_has_changed_is_refused(sim_data, tiny):
    shutil.copytree(sim_data / "prior", "here")
    run_iwr(
        "retrieve",
        "--demos",
        sim_data / "demos",
        "--prior",
        "here",
        "--preset",
        tiny,
        "--out",
        "run",
    )
    Path("here").rename("there")
    shutil.copytree(sim_data / "demos", "here")
    assert "moved or changed" in run_iwr("train", "run", fails=True).err
    run_iwr("train", "run", "--prior", "there")


def test_a_run_alone_is_enough_and_holds_no_absolute_path(trained, sim_data):
    shutil.copytree(trained, "copied")
    image, state = np.full((48, 64, 3), 99, np.uint8), [[0.3, 0, 0.1, 0, 0, 0, 1]]
    assert_array_equal(*(load_policy(run).predict([image], state) for run in (trained, "copied")))
    for file in [*trained.parents[1].rglob("*"), *sim_data.rglob("*.json")]:
        assert file.is_dir() or sim_data.parent.name.encode() not in file.read_bytes(), file


def test_a_policy_refuses_bad_observations_and_changed_weights(trained):
    policy, image = load_policy(trained), np.zeros((48, 64, 3), np.uint8)
    for images, states, message in [
        ([image], np.zeros(7), "one state of 7 numbers"),
        ([image], np.full((1, 7), np.nan), "NaN"),
        ([image / 255], np.zeros((1, 7)), "uint8 RGB"),
    ]:
        with pytest.raises(IwrError, match=message):
            policy.predict(images, states)
    weights = shutil.copytree(trained, Path("run")) / "policy.safetensors"
    weights.write_bytes(weights.read_bytes()[:-1] + b"\x01")
    with pytest.raises(IwrError, match="not the file that was trained"):
        load_policy("run")


def test_fine_tuning_starts_from_the_runs_weights_and_keeps_its_states_scale(trained, sim_data):
    data = "--demos", sim_data / "prior", "--rule", "none"
    assert (
        "Leave out --preset"
        in run_iwr("teach", *data, "--init", trained, "--preset", "lab", fails=True).err
    )
    run_iwr("teach", *data, "--init", trained, "--seed", 9, "--out", "tuned")
    before, after = (
        safetensors.torch.load_file(Path(run) / "policy.safetensors") for run in (trained, "tuned")
    )
    assert 0 < max((before[name] - after[name]).abs().max() for name in before) < 0.01
    first, tuned = (load_policy(run).checkpoint for run in (trained, "tuned"))
    assert (tuned.learned.scaling.state, tuned.inputs.init, tuned.config.training.steps) == (
        first.learned.scaling.state,
        first.weights,
        2,
    )


def test_predictions_are_plotted_and_a_poor_fit_is_said(trained):
    shutil.copytree(trained, "run")
    result = run_iwr("predict", "run", "--workspace", trained.parents[1])
    assert "a poor fit" in result.out  # It has had six steps.
    assert Image.open("run/predictions.png").size == (1320, 1100)


def test_long_work_says_first_what_it_will_take(flags, monkeypatch):
    said = run_iwr("teach", *flags, "--estimate").out
    assert re.fullmatch(
        r"About \d+ s to index the prior, once and \d+ s to train: .* 3 demos.\n", said
    )
    assert not Path("runs").exists()
    monkeypatch.setattr(estimate, "_LONG_SAMPLES", 1)
    for command, first in (
        ("retrieve", r"Using the learner images, preset .*\nAbout \d+ s to index the prior, once"),
        ("teach", r"Teaching .*: learner images, preset tiny, on cpu.\nAbout \d+ s to train.\n"),
    ):
        said = run_iwr(command, *flags).err
        assert re.match(rf"(Warning: the prior holds .*\n)?{first}", said)


def test_running_out_of_the_gpus_memory_names_the_setting(flags, monkeypatch):
    def embed(*_):
        raise torch.cuda.OutOfMemoryError

    monkeypatch.setattr(Encoder, "embed", embed)
    assert "lower --micro-batch" in run_iwr("retrieve", *flags, fails=True).err
