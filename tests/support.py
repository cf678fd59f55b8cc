"""What several test files share."""

import contextlib
import dataclasses
import io
import pickle
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq

from iwr_core.cli.main import main
from iwr_core.data import pixels
from iwr_core.data.importing.importer import import_sources
from iwr_core.learners.checkpoint import Checkpoint
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.sink.environment import Sink

IWR = [sys.executable, "-m", "iwr_core.cli"]

TINY_PRESET = """
extends: quick
embedding:
  widths: [32]
  latent_size: 8
  training: {steps: 6, batch_size: 8, warmup_steps: 2}
embeddings:
  sailor: {training: {steps: 6, batch_size: 8}}
  byol: {training: {steps: 6}}
policy:
  vision: {image_px: 32, keypoints: 4}
  history: 2
  diffusion: {widths: [32]}
  training: {steps: 6, batch_size: 8, warmup_steps: 2}
"""
TINY_KEYPOINTS = """
extends: keypoints
policy:
  keypoints: {layers: 1, width_px: 224, height_px: 168, frames: 4, pretraining: {steps: 6}}
  training: {steps: 6}
"""
# A graph's work grows with its rate of control. This is for tests that are not about that loop.
LIGHT_RIG = "extends: sim\ncontrol_hz: 20\n"


def write_sim_rig(text):
    Path("rigs").mkdir(exist_ok=True)
    Path("rigs/sim.yaml").write_text(text)


def run_iwr(*words, fails=False):
    """The command, in this process. A failure must be a line or two, and no traceback."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main([str(word) for word in words])
        except SystemExit as ending:
            code = ending.code
    assert bool(code) == fails, err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def teach_keypoints(workspace, task, demos):
    """A run with keypoints from simulated demos, and a network that is hardly trained."""
    source = Sink.scripted_demos(TaskSpec(task), demos, seed=0)
    data = "--demos", import_sources([source], workspace / "scripted").path, "--task", task
    method = "--preset", "keypoints", "--rule", "none", "--steps", 2
    run_iwr("teach", *data, *method, "--name", "keypoints", "--workspace", workspace)
    return workspace / "runs/keypoints"


def as_if_real(run, rig="bench", name="real"):
    """A copy of a run under runs/, which says that it fits demos that came from a real rig."""
    copy = shutil.copytree(run, Path("runs") / name)
    dataclasses.replace(Checkpoint.read(copy), rig=rig, fit_error=0.1).write(copy)
    return copy


def read_selection(run):
    table = pq.read_table(Path(run) / "selection.parquet")
    return {name: np.array(table[name].to_pylist()) for name in table.column_names}


def wait_until(condition, what, patience_s=90):
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def flat_jpeg(level, size=(24, 32)):
    return pixels.encode(np.full((*size, 3), level, np.uint8))


def write_raw_episode(folder, steps=4, seed=0, instruction="put it down", cameras=1):
    """A small episode in Bridge's raw layout. Frame t of camera k has the grey 10 t + 100 k."""
    rng = np.random.default_rng(seed)
    states, commands = rng.normal(0, 0.1, (steps + 1, 7)), rng.random((steps, 7))
    folder.mkdir(parents=True)
    (folder / "obs_dict.pkl").write_bytes(pickle.dumps({"full_state": states}))
    (folder / "policy_out.pkl").write_bytes(pickle.dumps([{"actions": c} for c in commands]))
    (folder / "lang.txt").write_text(instruction)
    for camera in range(cameras):
        (images := folder / f"images{camera}").mkdir()
        for step in range(steps + 1):
            (images / f"im_{step}.jpg").write_bytes(flat_jpeg((10 * step + 100 * camera) % 256))
    return states, commands


def fake_program(monkeypatch, name, script):
    """A shell script by that name, first on the PATH."""
    path = Path(".bin").resolve() / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("PATH", str(path.parent), prepend=":")
