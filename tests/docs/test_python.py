"""Runs the Python in docs/training.md. A tiny preset under the default's name makes it small."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import iwr_core
from support import TINY_KEYPOINTS, read_selection

PAGE = Path(__file__).resolve().parents[2] / "docs/training.md"
TEACHING, SAMPLING = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.M | re.S)


@pytest.fixture(autouse=True)
def _workspace(sim_data):
    shutil.copytree(sim_data / "demos", "demos/corn")
    shutil.copytree(sim_data / "prior", "priors/sim")
    for kind in ("presets", "tasks"):
        Path(kind).mkdir()
    Path("presets/keypoints.yaml").write_text(TINY_KEYPOINTS)
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 11")  # Enough for two workers.


def test_a_script_teaches_and_evaluates_with_no_guard_for_its_workers():
    Path("script.py").write_text(TEACHING)
    said = subprocess.check_output([sys.executable, "script.py"], text=True)
    assert said == "first succeeds in 0 of 20 simulated trials.\n"


def test_the_weights_give_the_demos_their_share_and_the_kept_steps_the_rest():
    exec(SAMPLING, names := {})
    run, steps = names["run"], names["steps"]
    assert (len(names["images"]), names["images"][0].shape) == (64, (256, 256, 3))
    selection, weights = read_selection(run), run.weights(0.3)
    of_demos, of_prior = np.split(weights, [len(steps) - len(selection["kept"])])
    assert (of_demos.sum(), np.ptp(of_demos), weights.sum()) == pytest.approx((0.3, 0, 1))
    assert np.array_equal(of_prior > 0, selection["kept"])
    assert [(e.name, t) for e, t in steps[len(of_demos) :]] == list(
        zip(selection["episode"], selection["step"], strict=True)
    )
    assert run.weights()[: len(of_demos)].sum() == pytest.approx(0.2)  # The preset's share.
    assert run.kept == selection["kept"].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fracton": 0.1}, "Did you mean 'fraction'"), ({"steps": "many"}, "steps is 'many'")],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(iwr_core.IwrError, match=message):
        iwr_core.teach("corn", **options)
