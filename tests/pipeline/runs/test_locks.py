"""Two processes at one run or one base policy, and a policy or a base policy that is damaged."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest

from iwr_core import load_policy
from iwr_core.common.files import locked
from iwr_core.data.store.store import PLAN
from iwr_core.learners.network import training
from support import IWR, run_iwr


@pytest.fixture
def data(sim_data, tiny):
    return "--demos", sim_data / "demos", "--prior", sim_data / "prior", "--preset", tiny


def test_a_run_is_locked_from_its_recipe_on(data, monkeypatch):
    refusals, start_of = [], training._start_of

    def meanwhile(*arguments):  # This is after retrieval, and before any training.
        for words in (
            ("retrieve", *data, "--name=a", "--fraction=0.9"),
            ("rename", "a", "b", "--yes"),
            ("remove", "a", "--yes"),
        ):
            refusals.append(run_iwr(*words, fails=True).err)
        return start_of(*arguments)

    monkeypatch.setattr(training, "_start_of", meanwhile)
    run_iwr("teach", *data, "--name=a")
    assert ["Another IWR process" in refusal for refusal in refusals] == [True] * 3
    assert "trained already" in run_iwr("teach", *data, "--name=a").err


@pytest.fixture
def pretraining(octo):
    words = "pretrain", str(octo), "--steps", "2"
    (base,) = (word for word in run_iwr(*words).out.split() if "base-" in word)
    return words, Path(base)


@pytest.mark.parametrize("last_file", ["indexes/*/base.json", "cache/*/*/store.json"])
def test_a_second_process_waits_for_what_the_first_is_making_and_uses_it(pretraining, last_file):
    (words, _), (path,) = pretraining, {path.resolve() for path in Path().glob(last_file)}
    marker = path.rename(path.name)
    (path.parent / PLAN).touch()
    with contextlib.ExitStack() as lock:
        lock.enter_context(locked(path.parent))
        with subprocess.Popen([*IWR, *words], stderr=subprocess.PIPE, text=True) as second:
            assert any("Waiting for another IWR process" in line for line in second.stderr)
            marker.rename(path)
            lock.close()
            assert not {"Pretraining", "Reading"} & set(second.stderr.read().split())
    assert second.returncode == 0


@pytest.mark.parametrize("name", ["base.json", "policy.safetensors"])
def test_a_damaged_base_policy_is_made_again(pretraining, name):
    words, base = pretraining
    whole = (base / name).read_bytes()
    (base / name).write_bytes(whole[:100])
    assert "damaged" in run_iwr(*words).err
    assert (base / name).read_bytes() == whole


@pytest.mark.parametrize("name", ["policy.json", "policy.safetensors"])
def test_the_advice_for_a_damaged_policy_works_and_loses_nothing(trained, data, name):
    path = shutil.copytree(trained, Path("runs/first")) / name
    path.write_bytes(cut := path.read_bytes()[:100])
    assert "iwr train runs/first" in run_iwr("predict", "first", fails=True).err
    run_iwr("train", "runs/first", *data[:4])
    assert load_policy("runs/first").checkpoint.weights == load_policy(trained).checkpoint.weights
    assert path.with_stem("policy-damaged-1").read_bytes() == cut
