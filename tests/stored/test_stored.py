"""A workspace as version 1 of each format has it. Never change its files, or what they hold."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from safetensors.numpy import load_file

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.diagnosis.proposals import Proposals
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.sweeps.rows import read_rows, write_rows
from iwr_core.learners.network.base import BasePolicy
from iwr_core.pipeline.lerobot import PLAN
from iwr_core.pipeline.runs.held_out import HELD_OUT
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import Run
from iwr_core.pipeline.runs.scoring import Scoring
from support import run_iwr

from .readers import READERS, prior

HERE = Path(__file__).parent


def leaves(value):
    if isinstance(value, dict | list):
        return [
            leaf
            for item in (value.values() if isinstance(value, dict) else value)
            for leaf in leaves(item)
        ]
    return [value]


@pytest.mark.parametrize("kind", READERS)
def test_it_opens_whole(kind):
    held = json.loads((HERE / "version-1.json").read_text())[kind]
    assert leaves(READERS[kind][1]()) == [
        pytest.approx(leaf, abs=1e-4) if isinstance(leaf, float) else leaf for leaf in leaves(held)
    ]


def test_its_run_and_its_index_are_found_by_the_command_that_made_them():
    said = run_iwr("teach", "--task", "corn", "--preset", "tiny", "--name", "first").err
    assert "first is trained already" in said
    said = run_iwr("retrieve", "--task", "corn", "--preset", "tiny", "--count", 9).err
    assert "Reusing the scores" in said


def make_newer(path):
    if path.suffix == ".parquet":
        about = json.loads((table := pq.read_table(path)).schema.metadata[b"iwr"]) | {"version": 9}
        pq.write_table(table.replace_schema_metadata({"iwr": json.dumps(about)}), path)
    else:
        before = rb"(,)1(?=\n)" if path.suffix == ".csv" else rb'(version\\?": )1'
        path.write_bytes(re.sub(before, rb"\g<1>9", path.read_bytes()))


@pytest.mark.parametrize("kind", READERS)
def test_a_newer_version_is_refused_by_name(kind, caplog):
    pattern, read = READERS[kind]
    for path in Path().glob(pattern):
        if path.suffix != ".arrow" and path.name != "policy.safetensors":  # A manifest has theirs.
            whole = path.read_bytes()
            make_newer(path)
            with pytest.raises(IwrError) as refusal:
                read()
            assert "Upgrade IWR" in f"{refusal.value} {caplog.text}", path
            path.write_bytes(whole)


def damaged(whole, rng, flips=12):
    yield from (b"", whole[: len(whole) // 2], whole[:-9])
    # Half go to the two ends, where the headers and the lengths are.
    for at in [*rng.integers(len(whole), size=flips), *rng.integers(-300, 300, flips) % len(whole)]:
        yield whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :]


@pytest.mark.parametrize("kind", [kind for kind in READERS if kind != "rows"])
def test_damage_is_refused_or_mended_or_changes_nothing(kind, caplog):
    (pattern, read), rng, noticed = READERS[kind], np.random.default_rng(0), 0
    sound, files = read(), {path: path.read_bytes() for path in sorted(Path().glob(pattern))}
    for path, whole in files.items():
        for content in damaged(whole, rng):
            if path.suffix == ".jsonl" and len(content) < len(whole):
                continue  # A log that is cut is one whose later trials have not been run.
            path.unlink()  # The old file may still be mapped.
            path.write_bytes(content)
            caplog.clear()
            try:
                assert read() == sound or "is made again" in caplog.text, path
            except IwrError:
                noticed += 1
            noticed += "is made again" in caplog.text
            for each in files if "is made again" in caplog.text else [path]:
                each.unlink(missing_ok=True)
                each.write_bytes(files[each])
    assert noticed


def test_its_export_holds_what_its_store_does_and_a_newer_one_is_refused():
    pairs = list(zip(open_dataset("exports/small"), open_dataset("priors/small"), strict=True))
    assert len(pairs) == 2
    for exported, stored in pairs:
        assert (exported.instruction, exported.action_space) == (
            stored.instruction,
            stored.action_space,
        )
        np.testing.assert_allclose(exported.states, stored.states, atol=1e-6)
        np.testing.assert_allclose(exported.actions, stored.actions, atol=1e-6)
        assert exported.frame(-1) == stored.frame(-1)
    make_newer(Path("exports/small/meta/iwr.json"))
    assert "Upgrade IWR" in run_iwr("info", "exports/small", fails=True).err


def test_rows_of_version_2_open_with_their_coverage_and_share_a_file_with_older_ones():
    (newer,) = read_rows(HERE / "version-2/sweeps/grid/results.csv")
    assert (newer.task, newer.outcomes, newer.coverage) == ("pusht", "FFFF", 0.1898)
    older = read_rows(path := Path("sweeps/grid/results.csv"))
    write_rows(path, [*older, newer])
    assert set(read_rows(path)) == {*older, newer}


def test_rows_and_trainings_of_version_3_open_with_their_notes_and_details():
    rows = read_rows(HERE / "version-4/sweeps/grid/results.csv")
    assert [(row.successes, row.note, row.version) for row in rows] == [
        (10, "", 3),
        (7, "crashed", 3),
    ]
    (training,) = Folder(HERE / "version-4/evaluations/blind").trainings().values()
    assert (training.demos, training.details.seed, training.details.start) == (5, 0, None)


def test_a_run_with_keypoints_and_its_base_policy_open_at_version_2():
    shutil.copytree(HERE / "version-2", ".", dirs_exist_ok=True)
    policy, (demo,) = load_policy("runs/keypoints", "cpu"), open_dataset("demos/corn")
    action = policy.predict([demo.frame(0)], demo.states[:1])[0]
    assert action == pytest.approx([-0.0122, 0.0176, -0.0135, -0.008, 0.0085, -0.0984, 0], abs=2e-4)
    assert policy.actor.tracker.keypoint(0)[:3] == pytest.approx(
        [0.2659, -0.0572, 0.0659], abs=2e-4
    )
    request = Request(workspace=Workspace.at(), device="cpu")
    base = BasePolicy(
        prior(), Run.read(Path("runs/keypoints")).recipe.preset.policy, request.workspace
    )
    assert not base.trained  # Its stages were cut by other rules.
    (base.path,) = Path("indexes").glob("base-*")
    assert base.load(request.compute()).scaling == policy.checkpoint.learned.scaling


@pytest.mark.parametrize("sample", ["version-3", "version-4"])
def test_a_run_with_keypoints_opens_at_later_versions_with_its_task(sample):
    policy = load_policy(run := HERE / sample / "runs/keypoints", "cpu")
    assert (policy.checkpoint.learner, Run.read(run).recipe.learner_version) == ("keypoints", 1)
    (demo,) = open_dataset("demos/corn")
    action = policy.predict([demo.frame(0)], demo.states[:1])[0]
    assert action == pytest.approx([-0.011, 0.0178, -0.0149, 0.0002, 0.0154, -0.0845, 0], abs=2e-4)
    assert policy.actor.tracker.keypoint(0)[:3] == pytest.approx(
        [0.2654, -0.0577, 0.0659], abs=2e-4
    )
    assert policy.checkpoint.learned.keypoints.stages[0].hold == pytest.approx(0.4911, abs=1e-4)
    assert (Scoring.of(run).task.step_limit, Scoring.of(run).task.sim.item) == (3, "corn")


def test_a_run_of_warp_opens_and_finds_its_objects_in_its_demos_first_frame():
    policy = load_policy(run := HERE / "version-4/runs/warp", "cpu")
    tensors = load_file(run / "policy.safetensors")
    chunk = policy.predict([tensors["background.main"]], tensors["paths"][0, :1, :7])
    assert chunk[2] == pytest.approx([0.0035, 0.0147, 0, 0.0037, -0.012, 0.0798, 1], abs=5e-4)
    marks = [mark[axis] for mark in policy.status.marks for axis in "xy"]
    assert marks == pytest.approx([0.349, 0.501, 0.685, 0.667], abs=0.003)


@pytest.mark.parametrize(("sample", "learner"), [("version-2", None), ("version-3", "keypoints")])
def test_what_a_policy_was_trained_from_opens_at_each_version(sample, learner):
    (training,) = Folder(next((HERE / sample).glob("evaluations/*"))).trainings().values()
    assert (training.task, training.steps, training.learner) == ("corn", 4, learner)


def test_the_origins_of_outside_policies_open_at_version_1():
    (origin,) = Folder(HERE / "outside").origins().values()
    assert origin.text.startswith("The Python object mine.py:Policy")


def test_proposals_held_out_demos_and_a_lerobot_training_open_at_version_1():
    assert Proposals.of(Folder(HERE / "outside")).starts[0].scene == "trial/0/3"
    assert HELD_OUT.read(HERE / "outside/held-out.json")["demos"][0]["name"] == "004.mcap"
    assert PLAN.read(HERE / "outside/iwr.json")["policy"]["policy.type"] == "diffusion"
