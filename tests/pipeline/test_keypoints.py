"""`iwr pretrain` and `iwr teach` with keypoints, on real recordings."""

import os
import shutil
import socket
import statistics
import subprocess
from pathlib import Path

import numpy as np
import pytest
import safetensors
import torch
import transformers
from huggingface_hub import hf_hub_download

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.learners.keypoints import training
from iwr_core.learners.keypoints.perception import PREFIX
from support import IWR, TINY_KEYPOINTS, run_iwr, write_raw_episode


def test_five_real_demos_give_stages_keypoints_and_a_run_that_needs_no_hub(
    samples, palo, octo, monkeypatch
):
    (base,) = (w for w in run_iwr("pretrain", octo, "--steps", 5).out.split() if "base-" in w)
    assert (Path(base) / "base.json").is_file()
    data = "--demos", palo, samples / "more/bridge-raw/palo", "--prior", octo
    taught = run_iwr("teach", *data, "--steps", 5, "--out", "run")
    assert not {"Pretraining", "Indexing"} & set(taught.err.split())
    assert "keypoints  run/keypoints.html" in taught.out
    assert Path("run/keypoints.html").read_text().count("<img") == 5

    stages = Checkpoint.read(Path("run")).learned.keypoints.stages
    assert [stage.kind for stage in stages] == ["grasp", "release", "grasp", "release", "finish"]
    assert statistics.median(stages[2].errors_m) < 0.01
    assert statistics.median(stages[2].constant_errors_m) > 0.03

    hub = hf_hub_download("facebook/dinov2-small", "model.safetensors", local_files_only=True)
    published, stored = (
        safetensors.safe_open(p, "pt").keys() for p in (hub, "run/policy.safetensors")
    )
    own = {name.partition(".network.")[2] for name in stored if name.startswith(PREFIX)} - {""}
    assert len(own) > 100
    assert own <= set(published)  # transformers' own names change from version to version.

    monkeypatch.delattr(transformers.AutoModel.__base__, "from_pretrained")
    policy, demo = load_policy(shutil.copytree("run", "elsewhere")), next(iter(open_dataset(palo)))
    assert np.isfinite(policy.predict([demo.frame(0)], demo.states[:1])).all()
    assert [mark["stage"] for mark in policy.status.marks] == [1, 2, 3, 4]


@pytest.fixture
def _tiny():
    Path("presets").mkdir()
    Path("presets/keypoints.yaml").write_text(TINY_KEYPOINTS)


@pytest.mark.usefixtures("_tiny")
def test_a_default_run_is_fine_tuned_and_no_action_of_its_demos_is_clipped(palo, octo, monkeypatch):
    monkeypatch.setattr(training, "MOST_DEMOS", 2)
    data = "--demos", palo, "--prior", octo
    run_iwr("teach", *data, "--num-demos=1", "--out=first")
    assert "learned from 2 demos" in run_iwr("teach", *data, "--init=first", "--out=tuned").err
    first, tuned = (Checkpoint.read(Path(run)) for run in ("first", "tuned"))
    assert first.weights != tuned.weights
    actions = [demo.actions for demo in open_dataset(palo)]
    for checkpoint, own in ((first, actions[0]), (tuned, np.vstack(actions))):
        assert np.abs(checkpoint.learned.scaling.action.apply(own)).max() <= 1 + 1e-5
    assert np.abs(first.learned.scaling.action.apply(np.vstack(actions))).max() > 1.1


@pytest.mark.usefixtures("_tiny")
def test_a_demo_whose_fingers_held_nothing_is_named_and_left_out(case):
    said = run_iwr("teach", "--demos", case("demos-failed-left-in"), "--rule=none", "--out=run").err
    assert "held nothing in episode_000002, so the keypoints are learned from 4 other" in said
    assert said.count("episode_") == 1
    assert len(Checkpoint.read(Path("run")).learned.keypoints.stages[0].errors_m) == 4


def test_the_model_is_asked_for_through_a_socks_proxy(case):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        place = f"127.0.0.1:{proxy.getsockname()[1]}"
        bare = {name: text for name, text in os.environ.items() if "proxy" not in name.lower()}
        own = {
            "HF_HOME": "empty",
            "HF_ENDPOINT": f"http://{place}",
            "ALL_PROXY": f"socks5://{place}",
        }
        command = [*IWR, "teach", "--demos", case("hub-socks-proxy"), "--rule=none"]
        with subprocess.Popen(command, env=bare | own) as teaching:
            try:
                proxy.settimeout(90)
                with proxy.accept()[0] as connection:
                    assert connection.recv(1) == b"\x05"  # The version of SOCKS.
            finally:
                teaching.kill()


def test_a_full_gpu_is_not_taken_for_a_damaged_run(trained, monkeypatch):
    def full(*_, **__):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory.")

    monkeypatch.setattr(torch.nn.Module, "to", full)
    with pytest.raises(IwrError, match=r"memory.*--device cpu"):
        load_policy(trained)


def test_a_model_that_cannot_be_loaded_is_reported_before_any_training(palo, octo):
    Path("empty").mkdir()
    Path("mine.yaml").write_text("extends: keypoints\npolicy: {keypoints: {model: ./empty}}")
    failed = run_iwr("teach", "--demos", palo, "--prior", octo, "--preset", "mine.yaml", fails=True)
    assert "give a folder that holds it as policy.keypoints.model" in failed.err
    assert not list(Path().glob("indexes/base-*"))


def test_demos_with_no_stage_are_refused():
    write_raw_episode(Path("still/traj0"), steps=1)
    failed = run_iwr(
        "teach", "--demos", "still", "--rule", "none", "--learner", "keypoints", fails=True
    )
    assert "no grasp, release, push or wipe (traj0). Use another learner" in failed.err


@pytest.mark.parametrize("preset", ["quick", "lab"])
def test_a_preset_without_keypoints_has_no_base_policy(octo, preset):
    assert (
        "The learner images has no base policy"
        in run_iwr("pretrain", octo, "--preset", preset, fails=True).err
    )
