"""Under the real `torchrun`, with two gloo processes, as a job on a cluster would run."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import safetensors.torch
import torch
from numpy.testing import assert_allclose

from support import read_selection, run_iwr, wait_until

# A node of a cluster has no ROS, OpenGL or network. Here, a step also saves and can be waited for.
NODE = """
import os, socket, sys, time
from pathlib import Path
sys.modules.update(dict.fromkeys(["rclpy", "iwr", "mujoco", "OpenGL"]))
socket.socket.connect = socket.getaddrinfo = None
from iwr_core.cli.main import main
from iwr_core.learning import loop, state
loop.SAVE_PERIOD_S, take_step = 0, state.TrainingState.take_step

def step(self, batch, seed):
    if "tasks" in batch and self.step == 3 and not Path("go").exists():
        Path(f"waiting-{os.environ['RANK']}").symlink_to(str(os.getpid()))
        while not Path("go").exists():
            time.sleep(0.01)
    return take_step(self, batch, seed)

state.TrainingState.take_step = step
sys.exit(main(sys.argv[1:]))
"""


def torchrun(*words):
    Path("node.py").write_text(NODE)
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    command += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    return subprocess.Popen(
        [*command, "node.py", *map(str, words)],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def parameters(path):
    return torch.cat([w.flatten() for _, w in sorted(safetensors.torch.load_file(path).items())])


def test_two_processes_give_what_one_gives_through_a_killed_worker_and_the_run_deploys_alone(
    sim_data, tiny, trained
):
    shutil.copytree(sim_data / "prior", "prior")
    words = "teach", "--demos", sim_data / "demos", "--prior", "prior", "--preset", tiny
    words += "--task", "corn", "--device", "cpu"
    split = "--out", "run", "--micro-batch", 3
    job = torchrun(*words, *split)
    try:
        wait_until(lambda: Path("waiting-1").is_symlink() or job.poll() is not None, "step 3", 180)
        assert job.poll() is None, job.stdout.read()
        os.kill(int(Path("waiting-1").readlink().name), signal.SIGKILL)
        Path("go").touch()
        job.communicate(timeout=180)
        assert job.returncode != 0
        job = torchrun(*words, *split)
        said = job.communicate(timeout=180)[0]
    finally:
        job.terminate()
    assert (job.returncode, said.count("resuming at step 3 of 6")) == (0, 1), said
    assert "in 2 processes" in said

    (encoder,) = Path().glob("indexes/*/encoder.safetensors")
    for made in encoder.parent.rglob("*.safetensors"):  # One process does the rest.
        if made != encoder:
            made.unlink()
    run_iwr(*words, "--out", "one")
    ours, theirs = read_selection("run"), read_selection("one")
    assert_allclose(ours["score"], theirs["score"], atol=1e-3)
    assert (ours["kept"] == theirs["kept"]).all()
    for two, one in [
        (encoder, trained.parents[1] / encoder),
        ("run/policy.safetensors", "one/policy.safetensors"),
    ]:
        # Adam magnifies the rounding of small gradients. Other batches would give over 1e-3.
        assert (parameters(two) - parameters(one)).abs().mean() < 1e-4

    Path("run").rename("moved")
    for folder in ("prior", "indexes", "cache"):
        shutil.rmtree(folder)
    assert "Simulated score" in run_iwr("eval", "--policy", "moved", "--trials", 1).out
