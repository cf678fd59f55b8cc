"""GPUs that torch cannot use, by stand-ins for nvidia-smi and torch.cuda, and `iwr check-gpu`."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import iwr_core
from iwr_core import IwrError
from iwr_core.learning import gpu
from iwr_core.learning.device import describe_gpu, pick_device
from support import fake_program, run_iwr


@pytest.fixture
def unhidden(monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    gpu.test_and_describe.cache_clear()
    yield
    gpu.test_and_describe.cache_clear()


def plug_in(monkeypatch, name, major, minor, kernels):
    properties = SimpleNamespace(name=name, major=major, minor=minor, total_memory=16 << 30)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: properties)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_90a", "compute_120"])
    monkeypatch.setattr(gpu, "_run_kernels", kernels)


@pytest.mark.parametrize(
    ("script", "cuda", "message"),
    [
        ("echo 'RTX 3060, 535.183.01'", "13.0", "driver 535.183.01, .* needs 580 .* Upgrade"),
        ("echo 'RTX 3060, 580.65.06'", "13.0", "cannot reach the RTX 3060"),
        ("echo 'RTX 3060, 580.65.06'", None, "built without CUDA"),
        (
            "echo 'Failed to initialize NVML: Driver/library version mismatch'; exit 18",
            "13.0",
            "Restart the machine",
        ),
    ],
)
def test_a_gpu_out_of_torchs_reach_is_an_error(unhidden, monkeypatch, script, cuda, message):
    fake_program(monkeypatch, "nvidia-smi", script)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    assert re.search(f"{message}.*--device cpu", run_iwr("index", fails=True).err)
    assert pick_device("cpu").type == "cpu"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert pick_device().type == "cpu"


def test_a_driver_with_no_gpu_means_the_cpu(unhidden, monkeypatch):
    fake_program(monkeypatch, "nvidia-smi", "echo 'No devices were found'; exit 6")
    assert pick_device().type == "cpu"
    assert "finds no GPU" in run_iwr("check-gpu", fails=True).err


@pytest.mark.parametrize(
    ("major", "fix"), [(7, "needs 7.5 or more"), (13, "newer torch"), (9, "other programs")]
)
def test_a_gpu_whose_kernels_fail_is_an_error(unhidden, monkeypatch, major, fix):
    def no_kernel(device):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device\n")

    plug_in(monkeypatch, "Tesla", major, 0, no_kernel)
    with pytest.raises(IwrError, match=f"compute capability {major}.0.*no kernel image.*{fix}"):
        describe_gpu()


def test_a_gpu_that_works_is_described_and_is_left_alone_once_hidden(unhidden, monkeypatch):
    run_kernels = gpu._run_kernels
    plug_in(monkeypatch, "Tesla T4", 7, 5, lambda _: run_kernels(torch.device("cpu")))
    assert describe_gpu() == "Tesla T4, 16 GB, compute capability 7.5, CUDA 13.0"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert pick_device().type == "cpu"


def test_a_trained_policy_runs_on_the_cpu_beside_an_unusable_gpu_and_says_so(
    trained, unhidden, monkeypatch, caplog
):
    fake_program(monkeypatch, "nvidia-smi", "echo 'RTX 3060, 535.183.01'")
    iwr_core.load_policy(trained)
    assert re.search("runs on the CPU.*needs 580", caplog.text)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_the_check_trains_and_scores_labs_networks_and_leaves_nothing(device):
    sizes = "--timed", "lab-small", "--episodes", 2, "--trials", 1, "--steps", 2
    said = run_iwr("check-gpu", "--device", device, *sizes).out
    assert f"preset lab-small on {device}" in said
    assert "Simulated score:  0/1" in said
    assert re.search("About .* to index the prior, once and .* to train", said)
    assert not list(Path().iterdir())
