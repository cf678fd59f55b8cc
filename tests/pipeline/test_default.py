"""Which learner a request gets if it names no preset."""

import dataclasses
from pathlib import Path

import pytest
import torch

from iwr_core import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints.steps import episodes_of
from iwr_core.learners.keypoints.suitability import why_doubtful
from iwr_core.pipeline.runs.plan import make_recipe, planned_run
from iwr_core.pipeline.runs.request import Request
from support import run_iwr, write_raw_episode


@pytest.fixture(scope="module")
def stores(palo, octo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    return [import_sources([open_source(path)], folder / path.name) for path in (palo, octo)]


@pytest.fixture
def asked(stores):
    demos, prior = ((store.path,) for store in stores)
    return Request(workspace=Workspace.at(), demos=demos, prior=prior, device="cpu")


def preset_for(request, **options):
    return make_recipe(dataclasses.replace(request, **options)).preset.name


@pytest.mark.parametrize("options", [{}, {"fraction": 0.2}, {"num_demos": 1}, {"steps": 3}])
def test_demos_that_suit_keypoints_get_them(asked, options):
    assert preset_for(asked, **options) == "keypoints"


def test_a_gpu_changes_only_the_learner_on_images(asked, monkeypatch):
    compute = dataclasses.replace(asked.compute(), device=torch.device("cuda"))
    monkeypatch.setattr(Request, "compute", lambda _: compute)
    assert (preset_for(asked), preset_for(asked, cameras=("none",))) == ("keypoints", "lab")


@pytest.mark.parametrize(
    "options",
    [
        *({"rule": "iwr"}, {"rule": "none"}, {"embedding": "br"}, {"cameras": ("main",)}),
        *({"bandwidth": 2.0}, {"threshold": 0.0}, {"resample": True}),
    ],
    ids=str,
)
def test_a_flag_of_retrieval_leaves_the_learner_alone(asked, options):
    assert preset_for(asked, **options) == "keypoints"


def test_a_threshold_is_on_the_weights_although_the_presets_rule_ranks_them(asked):
    assert make_recipe(dataclasses.replace(asked, threshold=0.0)).preset.retrieval.rule == "iwr"


def test_another_embedding_beside_keypoints_is_really_trained_or_else_refused(asked):
    lent, own = (
        make_recipe(dataclasses.replace(asked, preset=name, embedding="br", rule="l2")).preset
        for name in ("keypoints", "quick")
    )
    assert (lent.embedding, lent.policy.learner.name) == (own.embedding, "keypoints")
    Path("mine.yaml").write_text("extends: keypoints\nembedding: {name: br}")
    with pytest.raises(IwrError, match="would be trained on one sample"):
        preset_for(asked, preset="mine.yaml")


def test_a_learner_is_named_by_itself_or_by_its_preset_but_not_against_it(asked):
    assert preset_for(asked, learner="Images") == "quick"
    assert preset_for(asked, learner="images", preset="lab") == "lab"
    with pytest.raises(IwrError, match=r"lab is for the learner images\. Leave out --learner"):
        preset_for(asked, learner="keypoints", preset="lab")
    with pytest.raises(IwrError, match=r"learner 'image'.*images"):
        preset_for(asked, learner="image")


def test_a_named_run_keeps_its_learner(asked):
    with planned_run(dataclasses.replace(asked, preset="quick", name="old")):
        pass
    assert (preset_for(asked, name="old"), preset_for(asked, name="new")) == ("quick", "keypoints")


def test_other_demos_get_the_learner_on_images_and_are_told_why(stores):
    write_raw_episode(Path("still/traj0"), steps=1)
    said = run_iwr("retrieve", "--demos", "still", "--prior", stores[1].path, "--steps", 1).err
    (warning,) = (line for line in said.splitlines() if "does not suit" in line)
    assert warning.startswith("Warning: the learner keypoints does not suit the demos")
    assert "Using the learner images, preset quick" in said
    assert warning.endswith("no grasp, release, push or wipe (traj0).")


def test_demos_with_no_camera_get_the_preset_for_states(samples):
    run_iwr("import", samples / "lerobot/so101-v3.0", "--cameras", "none", "--out", "blind")
    blind = (Path("blind"),)
    asked = Request(workspace=Workspace.at(), demos=blind, prior=blind, device="cpu")
    assert (preset_for(asked), preset_for(asked, rule="iwr")) == ("states", "states")


def test_things_at_several_heights_or_a_pour_are_doubtful(stores):
    shelves, pours = Steps(stores[0]), Steps(stores[0])
    assert why_doubtful(shelves) is None
    shelves.states, pours.states = shelves.states.copy(), pours.states.copy()
    for number, rows in enumerate(episodes_of(shelves)):
        shelves.states[rows, 2] += 0.05 * number
        pours.states[rows.start + 2, 3] += 1.5
    assert "not at one height" in why_doubtful(shelves)
    assert "as in pouring" in why_doubtful(pours)


def test_the_index_is_the_one_that_teaching_will_use(stores):
    assert "indexes/keypoints-" in run_iwr("index", stores[1].path).out
    said = run_iwr("retrieve", "--demos", stores[0].path, "--prior", stores[1].path).err
    assert ("learner keypoints" in said, "Indexing" in said) == (True, False)
