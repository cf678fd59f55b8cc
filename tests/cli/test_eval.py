import json
import shutil
from pathlib import Path

import av
import pytest

from iwr_core.evaluation.statistics import Score
from support import run_iwr


@pytest.mark.parametrize(
    ("successes", "low", "high"), [(0, 0, 16), (10, 30, 70), (16, 58, 92), (20, 84, 100)]
)
def test_wilsons_interval(successes, low, high):
    assert str(Score(successes, 20)) == f"{successes}/20 (95% interval {low}% to {high}%)"


def test_an_evaluation_is_logged_filmed_and_resumed(trained):
    Path("short.yaml").write_text("extends: corn\nstep_limit: 3")
    flags = "eval", "--policy", trained, "--task", "short.yaml", "--json"
    first = json.loads(run_iwr(*flags, "--trials", 2).out)
    folder = Path(first["folder"])
    assert (first["successes"], first["trials"]) == (0, 2)
    assert first["interval"] == pytest.approx([0, 0.6576], abs=1e-4)
    with av.open(str(folder / "trial-01.mp4")) as video:
        assert sum(1 for _ in video.decode(video=0)) == 14  # 0.1 s of thought, then 3 x 0.4 s
    before = (folder / "trials.jsonl").read_text()
    (folder / "trials.jsonl").write_text(before + '{"trial": {"numb')  # as a crash leaves it
    run_iwr(*flags, "--trials", 3)
    after = (folder / "trials.jsonl").read_text()
    assert after.startswith(before)
    scenes = [json.loads(line)["trial"]["scene"] for line in after.splitlines()[1:]]
    assert scenes == ["trial/0/1", "trial/0/2", "trial/0/3"]


def test_a_policy_from_another_rig_is_run_with_a_warning(trained):
    about = shutil.copytree(trained, Path("run")) / "policy.json"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"rig": "bridge"}))
    Path("short.yaml").write_text("extends: corn\nstep_limit: 1")
    result = run_iwr("eval", "--policy", "run", "--task", "short.yaml", "--trials", 1)
    assert "another rig" in result.err
    assert "0/1" in result.out
