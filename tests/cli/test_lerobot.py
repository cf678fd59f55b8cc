"""`iwr lerobot-train`, and `iwr serve --lerobot`. The marked tests run the real LeRobot."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from websockets.sync.client import connect

from iwr_core import IwrError, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.entrants import find_policy
from iwr_core.policy.remote import messages
from support import IWR, run_iwr

ACT = ["--policy.type=act", "--policy.dim_model=32", "--policy.dim_feedforward=32"]
DIFFUSION = ["--policy.type=diffusion", "--policy.resize_shape=[40,40]", "--policy.horizon=8"]
DIFFUSION += ["--policy.n_action_steps=5", "--policy.down_dims=[16,32]"]
DIFFUSION += ["--policy.noise_scheduler_type=DDIM", "--policy.num_inference_steps=2"]
OFFLINE = ["--policy.pretrained_backbone_weights=null", "--trackio.enable=false"]
OFFLINE += ["--policy.device=cpu", "--num_workers=0"]


@pytest.fixture
def train(trained):
    def train(python, *words, out="out", **more):
        place = "--workspace", trained.parents[1], "--out", out
        return run_iwr("lerobot-train", "first", *place, "--lerobot", python, *words, **more)

    return train


@pytest.fixture
def echo():
    """A Python that only writes down its arguments."""
    (path := Path("python").absolute()).write_text('#!/bin/sh\nprintf "%s\\n" "$@" > words\n')
    path.chmod(0o755)
    return path


@pytest.fixture
def real(monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    return os.getenv("IWR_LEROBOT") or pytest.skip("Set IWR_LEROBOT to the Python of LeRobot.")


def words():
    return Path("words").read_text().splitlines()


def test_the_demos_come_first_and_the_kept_steps_lie_in_whole_episodes(
    train, echo, trained, sim_data
):
    train(echo, *ACT)
    lengths = {n: [len(e) for e in open_dataset(sim_data / n)] for n in ("demos", "prior")}
    assert words()[2:4] == [str(count := sum(lengths["demos"])), "0.5"]
    assert {"--dataset.repo_id=iwr-simulated/corn", "--policy.push_to_hub=false"} < set(words())
    kept = pq.read_table("out/data/data")["kept"].to_numpy()
    assert kept[:count].all()
    assert (
        kept[count:].sum() == pq.read_table(trained / "selection.parquet")["kept"].to_numpy().sum()
    )
    assert {len(episode) for episode in [*open_dataset("out/data")][3:]} <= set(lengths["prior"])
    train(echo, *ACT, "--demo-share", 1)  # Nothing is trained yet, so the plan may change.
    assert len([*open_dataset("out/data")]) == 3


def test_a_checkpoint_is_resumed_and_never_lost(train, echo):
    train(echo, *ACT)
    (half := Path("out/training/checkpoints/000010/pretrained_model")).mkdir(parents=True)
    (half / "train_config.json").write_text("{}")
    assert "differs in its policy" in train(echo, *DIFFUSION, fails=True).err
    assert "differs in its demo share" in train(echo, *ACT, "--demo-share=0.2", fails=True).err
    Path("out/training/checkpoints/last").symlink_to("000010")
    assert "Resuming from step 10." in train(echo, *ACT, "--steps=20").err
    assert {"--resume=true", "--steps=20"} < set(words())
    Path("out/training/checkpoints/last").unlink()
    train(echo, *ACT)
    assert "--resume=true" not in words()
    assert list(Path("out").glob("cut-off-*/checkpoints/000010"))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "Say which policy to train"),
        ([*ACT, "--steps", "5"], "Write LeRobot's as --name=value"),
        ([*ACT, "--output_dir=x"], "IWR sets --output_dir itself"),
        ([*ACT, "--dataset.streaming=true"], "LeRobot takes no sampler"),
        ([*ACT, "--demo-share=50"], "Give a value from 0 to 1"),
        ([*ACT, "--lerobot=absent"], "absent is not a program"),
        ([*ACT, f"--lerobot={IWR[0]}"], "has no LeRobot"),
        ([*ACT, "--out=."], "already holds other files"),
    ],
)
def test_a_wrong_command_is_refused_before_any_work(train, echo, more, message):
    assert message in train(echo, *more, fails=True).err
    assert not Path("out").exists()


def test_serving_says_what_a_checkpoint_lacks(echo):
    assert "holds no LeRobot checkpoint" in run_iwr("serve", ".", "--lerobot", echo, fails=True).err
    Path("config.json").write_text("{}")
    assert "Add --lerobot PYTHON" in run_iwr("serve", ".", fails=True).err
    served = subprocess.run([*IWR, "serve", ".", "--lerobot", echo], capture_output=True, text=True)
    assert "cannot be loaded. LeRobot's process has ended" in served.stderr


@pytest.mark.lerobot
def test_batches_show_alpha_and_a_resumed_training_ends_where_a_whole_one_does(train, real, capfd):
    flags = *DIFFUSION, *OFFLINE, "--batch_size=50", "--steps=12", "--save_freq=7"
    train(real, *flags, "--demo-share=0.2")
    share = re.search(r"Of \d+ samples, (.*)% came from the demos", capfd.readouterr().err)[1]
    assert 15 < float(share) < 25
    last = Path("out/training/checkpoints/last")
    whole = (last / "pretrained_model/model.safetensors").read_bytes()
    shutil.rmtree(last.resolve())
    last.unlink()
    last.symlink_to("000007")
    train(real, *flags, "--demo-share=0.2")
    assert whole == (last / "pretrained_model/model.safetensors").read_bytes()


@pytest.mark.lerobot
@pytest.mark.parametrize(("policy", "steps"), [(ACT, 100), (DIFFUSION, 4)])
def test_a_checkpoint_is_served_and_evaluated(train, real, policy, steps, sim_data):
    train(real, *policy, *OFFLINE, "--batch_size=2", "--steps=1")
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 7")
    demo = next(iter(open_dataset(sim_data / "demos")))
    request = {"observation.images.main": demo.image(0), "observation.state": demo.states[0]}
    command = [*IWR, "serve", "out", "--lerobot", real, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            with connect(address, proxy=None) as link:
                assert messages.unpack(link.recv())["iwr_adapter"]["horizon"] == steps
                for _ in range(2):
                    link.send(messages.pack(request))
                    assert np.shape(messages.unpack(link.recv())["actions"]) == (steps, 7)
                link.send(messages.pack(request | {"observation.state": np.zeros(3)}))
                assert "LeRobot raised" in link.recv()
            with pytest.raises(IwrError, match="must not drive the real arm"):
                find_policy(address, "corn", Workspace.at().for_arm(False))
            run_iwr("eval", "--policy", address, "--trials=1", "--name=e", "--log-only")
        finally:
            server.terminate()
    assert "step limit" in Path("evaluations/e/trials.jsonl").read_text()
