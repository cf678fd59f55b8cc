import logging
import os
from pathlib import Path

import pytest
import torch

from iwr.bringup.domain import take_own_domain
from iwr_core.common.parallel import collect_garbage_less
from support import TINY_PRESET, run_iwr

SAMPLES = Path(os.environ.get("IWR_SAMPLES") or Path(__file__).resolve().parents[2] / "shared/data")
GPUS = pytest.StashKey()


def pytest_configure():
    take_own_domain()
    collect_garbage_less()
    os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # or rclpy corrupts a wrong scalar type silently
    os.environ.pop("IWR_WORKSPACE", None)
    os.environ["OMP_NUM_THREADS"] = "1"  # With more, the last bits depend on the machine's load.
    torch.set_num_threads(1)


def pytest_collection_modifyitems(config, items):
    """The GPU's tests run wherever CUDA is present. All others, and their children, use the CPU."""
    config.stash[GPUS] = os.environ.get("CUDA_VISIBLE_DEVICES")
    if torch.cuda.is_available():
        torch.cuda.init()  # CUDA reads the variable once, so this process keeps its GPUs.
    else:
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("gpu")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("gpu")]
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(autouse=True)
def _gpus(request, monkeypatch):
    if request.node.get_closest_marker("gpu"):
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
        if gpus := request.config.stash[GPUS]:
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _apart(tmp_path, monkeypatch):
    """Each test has a folder of its own as its workspace, and leaves logging as it found it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / ".ros"))
    yield
    logging.getLogger("iwr_core").handlers.clear()
    logging.getLogger("iwr_core").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def samples():
    if not SAMPLES.is_dir():
        pytest.skip("needs the real sample data in ../shared/data or $IWR_SAMPLES")
    return SAMPLES


@pytest.fixture(scope="session")
def case(samples):
    """Returns the input of an awkward case. Its `case.md` has the right values."""

    def case(name):
        if not (path := samples.parent / "awkward" / name / "input").is_dir():
            pytest.skip(f"needs {path}")
        return path

    return case


@pytest.fixture(scope="session")
def palo(samples):
    return samples / "bridge-raw/palo"


@pytest.fixture(scope="session")
def octo(samples):
    return samples / "bridge-rlds/octo"


@pytest.fixture(scope="session")
def recordings(palo):
    """The real arm's own logs: the observations and the policy's outputs of three episodes."""
    from iwr_core.data.formats.bridge.numpy_pickle import loads

    def load(path):
        return loads(path.read_bytes(), path.name)

    folders = sorted(palo.glob("traj*"))
    return [(load(f / "obs_dict.pkl"), load(f / "policy_out.pkl")) for f in folders]


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("presets") / "tiny.yaml"
    path.write_text(TINY_PRESET)
    return path


@pytest.fixture(scope="session")
def sim_data(tmp_path_factory):
    """Two small simulated stores, to stand as a prior and as demos."""
    folder = tmp_path_factory.mktemp("sim")
    run_iwr("sim-prior", "--episodes", 6, "--seed", 900, "--out", folder / "prior")
    run_iwr("sim-prior", "--episodes", 3, "--seed", 901, "--out", folder / "demos")
    return folder


@pytest.fixture(scope="session")
def trained(tmp_path_factory, sim_data, tiny):
    """A run that has had a few training steps. Its workspace is two folders up."""
    workspace = tmp_path_factory.mktemp("trained")
    data = "--demos", sim_data / "demos", "--prior", sim_data / "prior"
    run_iwr(
        "teach",
        *data,
        "--task",
        "corn",
        "--preset",
        tiny,
        "--name",
        "first",
        "--workspace",
        workspace,
    )
    return workspace / "runs/first"
