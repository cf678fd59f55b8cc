"""Every embedding with every rule, and every kind of policy, through the commands."""

import itertools
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwr_core import load_policy, log_importance_weights, open_dataset
from iwr_core.data.store.store import Store
from iwr_core.learners.table import embeddings
from iwr_core.pipeline import retrieve
from iwr_core.retrieval.config import BASELINES
from iwr_core.retrieval.report import page as report
from iwr_core.retrieval.rules import RULES
from support import read_selection, run_iwr

COUNTED_RULES = [rule for rule in (*RULES, *BASELINES) if rule != "iwr-auto"]
PAIRS = list(itertools.product(embeddings(), COUNTED_RULES))
TAUGHT = list(zip(itertools.cycle(embeddings()), COUNTED_RULES))


@pytest.fixture(scope="module")
def data(tmp_path_factory, sim_data, tiny):
    """Flags for simulated demos and a prior, in a workspace whose indexes the tests share."""
    stores = "--demos", sim_data / "demos", "--prior", sim_data / "prior"
    return *stores, "--preset", tiny, "--workspace", tmp_path_factory.mktemp("methods")


@pytest.fixture(scope="module")
def steps(sim_data):
    return {name: Store(sim_data / name).steps for name in ("demos", "prior")}


def write_robomimic(cameras=()):
    """Two episodes of random numbers, in robomimic's layout."""
    rng = np.random.default_rng(0)
    with h5py.File(path := Path("made-up.hdf5"), "w") as file:
        for number in range(2):
            demo = file.create_group(f"data/demo_{number}")
            demo["actions"] = np.column_stack(
                [rng.uniform(-1, 1, (24, 6)), rng.choice([-1, 1], 24)]
            )
            for name, width in {"eef_pos": 3, "eef_quat": 4, "gripper_qpos": 2}.items():
                demo[f"obs/robot0_{name}"] = rng.uniform(-1, 1, (24, width))
            for camera in cameras:
                demo[f"obs/{camera}_image"] = rng.integers(
                    256, size=(24, 84, 84, 3), dtype=np.uint8
                )
    return path


@pytest.fixture
def no_plots(monkeypatch):
    """They would take most of the time, and have tests of their own."""
    monkeypatch.setattr(report, "plot_url", lambda figure: "")
    for name in ("scores", "by_task", "by_time", "projection"):
        monkeypatch.setattr(report.plots, name, lambda *_: None)


@pytest.fixture
def no_pictures(no_plots, monkeypatch):
    monkeypatch.setattr(retrieve, "write_sheet", lambda *_: None)
    monkeypatch.setattr(report, "thumbnail", lambda *_: np.zeros((1, 1, 3), np.uint8))


def check_the_selection(steps, rule):
    rows, kept = read_selection("run"), steps["prior"] if rule == "all" else 40
    assert (len(rows["kept"]), rows["kept"].sum(), rows["copies"].sum()) == (
        steps["prior"],
        kept,
        kept,
    )
    assert np.isfinite(rows["score"]).all()
    if rule != "all":
        assert len(set(rows["score"])) > 1
        assert rows["score"][rows["kept"]].min() >= rows["score"][~rows["kept"]].max()
    assert np.isfinite([rows["log_p_target"], rows["log_p_prior"]]).all() == (rule in RULES)
    assert f"<b>{kept}</b>steps kept" in Path("run/retrieval.html").read_text()


@pytest.mark.parametrize(("embedding", "rule"), TAUGHT)
def test_each_embedding_and_each_rule_teaches(data, steps, no_plots, embedding, rule):
    method = "--embedding", embedding, "--rule", rule
    run_iwr("teach", *data, *method, "--steps", 2, "--count", 40, "--out", "run")
    check_the_selection(steps, rule)
    demo = next(iter(open_dataset(data[1])))
    assert np.isfinite(load_policy("run").predict([demo.frame(0)], demo.states[:1])).all()


@pytest.mark.parametrize(("embedding", "rule"), [pair for pair in PAIRS if pair not in TAUGHT])
def test_every_other_pair_of_them_retrieves(data, steps, no_pictures, embedding, rule):
    """Training reads only the selection's file, so it cannot tell one pair from another."""
    method = "--embedding", embedding, "--rule", rule
    run_iwr("retrieve", *data, *method, "--steps", 2, "--count", 40, "--out", "run")
    check_the_selection(steps, rule)


def test_the_automatic_rule_keeps_what_the_flags_that_it_names_do(sim_data, tiny, no_plots):
    data = "--demos", sim_data / "demos", "--prior", sim_data / "prior", "--preset", tiny
    for name in ("demos", "prior"):
        np.save(name, np.concatenate([e.actions[:, :3] for e in open_dataset(sim_data / name)]))
    retrieve = "retrieve", *data, "--vectors", "demos.npy", "prior.npy"
    said = run_iwr(*retrieve, "--rule", "iwr-auto", "--out", "auto").err
    run_iwr(
        *retrieve, *re.search(r"--bandwidth \S+ --threshold \S+", said)[0].split(), "--out", "set"
    )
    assert_array_equal(read_selection("auto")["kept"], read_selection("set")["kept"])
    assert (
        "use --rule iwr" in run_iwr(*retrieve, "--rule", "iwr-auto", "--count", 9, fails=True).err
    )


@pytest.mark.gpu
@pytest.mark.parametrize("embedding", embeddings())
def test_each_embedding_teaches_on_a_gpu_and_the_cpu_gives_the_same_scores(
    data, no_plots, embedding
):
    flags = *data[:-2], "--embedding", embedding, "--rule", "l2"
    assert "on cuda" in run_iwr("teach", *flags, "--device", "cuda", "--out", "gpu").err
    for folder in [*Path("indexes").rglob("scores"), *Path("indexes").rglob("demos")]:
        shutil.rmtree(folder)
    run_iwr("retrieve", *flags, "--device", "cpu", "--out", "cpu")
    assert np.corrcoef(*(read_selection(run)["score"] for run in ("gpu", "cpu")))[0, 1] > 0.99


def test_baselines_train_no_encoder_and_byols_two_forms_share_one(data, no_plots):
    for rule, seed in (("random", 0), ("random", 1), ("all", 0)):
        run_iwr("retrieve", *data[:-2], "--rule", rule, "--seed", seed, "--out", f"{rule}{seed}")
    assert not Path("indexes").exists()
    assert (read_selection("random0")["kept"] != read_selection("random1")["kept"]).any()
    said = [
        run_iwr("index", *data[3:6], "--embedding", name).err for name in ("byol", "byol-features")
    ]
    assert ["Indexing" in text for text in said] == [True, False]
    assert ("x 8 vectors" in said[0], "x 32 vectors" in said[1]) == (True, True)


def test_strap_keeps_whole_matches_unless_told_how_much(data, no_plots):
    Path("two.yaml").write_text(f"extends: {data[5]}\nretrieval: {{strap: {{matches: 2}}}}")
    run_iwr("retrieve", *data, "--rule", "strap", "--preset", "two.yaml", "--out", "run")
    rows = read_selection("run")
    edges = np.flatnonzero(np.diff(np.r_[0, rows["kept"], 0]))
    assert (edges[1::2] - edges[::2]).min() >= 8
    assert rows["copies"].max() > 1


@pytest.mark.parametrize(
    ("preset", "embedding"),
    [("libero", "br"), ("robomimic", "flow"), ("robomimic", "sailor"), ("robomimic", "byol")],
)
def test_the_papers_networks_train_on_two_cameras_of_robomimic(no_plots, preset, embedding):
    """Only the batches and the U-Net, which the bridge preset's test has whole, are smaller."""
    Path("small.yaml").write_text(
        f"extends: {preset}\n"
        "embedding: {training: {batch_size: 2}}\n"
        "embeddings: {sailor: {horizon: 2}}\n"
        "policy: {training: {batch_size: 2}, diffusion: {widths: [8, 16], sampling_steps: 2}}"
    )
    data = write_robomimic(cameras=("agentview", "robot0_eye_in_hand"))
    flags = "--demos", data, "--prior", data, "--preset", "small.yaml", "--embedding", embedding
    run_iwr("teach", *flags, "--steps", 1, "--out", "run")
    policy, demo = load_policy("run"), next(iter(open_dataset(data)))
    chunk = policy.predict([{c: demo.image(0, c) for c in ("main", "wrist")}], demo.states[:1])
    assert chunk.shape == (16, 7)
    assert len(policy.checkpoint.learned.tasks) == (preset == "libero")
    shutil.rmtree("run"), shutil.rmtree("indexes")


@pytest.mark.parametrize("embedding", ["br", "sailor"])
def test_states_alone_of_another_size_are_learned_and_never_drive_the_arm(tiny, embedding):
    data = write_robomimic()
    flags = "--demos", data, "--num-demos", 1, "--prior", data, "--preset", tiny
    assert "state alone" in run_iwr("teach", *flags, "--embedding", embedding, "--out", "run").err
    demo = next(iter(open_dataset(data)))
    chunk = load_policy("run").predict([], demo.states[:2])
    assert (demo.states.shape[1] != 7, chunk.shape) == (True, (4, 7))
    assert len(set(chunk[:, 6]) - {0, 1})  # It is not made Bridge's switch.
    assert "must not drive a WidowX" in run_iwr("eval", "--policy", "run", fails=True).err


@pytest.fixture
def vectors(steps):
    rng = np.random.default_rng(0)
    own, others = rng.normal(1, 0.5, (steps["demos"], 5)), rng.normal(size=(steps["prior"], 5))
    np.save("demos.npy", own), np.save("prior.npy", others)
    return own, others


def test_the_users_own_vectors_go_by_row_or_by_name(data, steps, no_plots, vectors):
    run_iwr("teach", *data, "--vectors", "demos.npy", "prior.npy", "--out", "rows")
    rows, order = read_selection("rows"), np.random.default_rng(1).permutation(steps["prior"])
    assert_allclose(rows["score"], log_importance_weights(*vectors))
    table = {"step": rows["step"], "z": list(vectors[1]), "episode": rows["episode"]}
    pq.write_table(pa.table(table).take(order), "prior.parquet")
    pq.write_table(
        pa.table({"id": range(steps["demos"])} | dict(zip("abcde", vectors[0].T, strict=True))),
        "demos.pq",
    )
    run_iwr("retrieve", *data, "--vectors", "demos.pq", "prior.parquet", "--out", "names")
    assert_array_equal(read_selection("names")["score"], rows["score"])
    Path("prior.parquet").unlink()
    run_iwr("train", "names", *data[-2:])
    swapped = run_iwr("retrieve", *data, "--vectors", "prior.npy", "demos.npy", fails=True)
    assert (
        f"prior.npy has {steps['prior']} rows, and simulated has {steps['demos']} steps"
        in swapped.err
    )


def test_select_needs_nothing_but_two_files_of_vectors(vectors):
    run_iwr("select", "demos.npy", "prior.npy", "--count", 9, "--out", "out/selection.parquet")
    rows, weights = read_selection("out"), log_importance_weights(*vectors)
    assert set(rows["row"][rows["kept"]]) == set(np.argsort(-weights)[:9])
    again = run_iwr("select", "demos.npy", "prior.npy", "--out", "prior.npy", fails=True)
    assert "is there already" in again.err


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda p: np.save(p, np.array([[print]], object)), "Python objects"),
        (lambda p: np.save(p, np.zeros(9)), "its shape is (9,)"),
        (lambda p: np.save(p, np.full((3, 5), np.nan)), "row 0 holds NaN"),
        (lambda p: np.save(p, np.eye(4)), "target has 4 columns and prior has 5"),
        (lambda p: p.write_bytes(Path("prior.npy").read_bytes()[:-9]), "holds no vectors"),
        (lambda p: p.write_text("1,2\n3,4"), "neither .npy nor Parquet"),
        (lambda p: pq.write_table(pa.table({"z": [[1.0], [1.0, 2]]}), p), "differ in length"),
        (lambda p: pq.write_table(pa.table({"z": ["a"]}), p), "no column of lists"),
    ],
)
def test_a_file_that_holds_no_vectors_is_refused_by_its_fault(vectors, write, message):
    write(Path("bad.npy"))
    assert message in run_iwr("select", "bad.npy", "prior.npy", "--out", "x", fails=True).err
