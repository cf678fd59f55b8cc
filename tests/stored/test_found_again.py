"""Indexes, runs and evaluations are found by the settings that they record."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from iwr_core.data.importing.importer import import_sources
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints.embedding import KeypointFrame
from iwr_core.learners.keypoints.learner import KeypointLearner
from iwr_core.learners.keypoints.steps import StagedSteps
from iwr_core.learning import loop
from iwr_core.retrieval.embeddings.br import BehaviorRetrieval
from iwr_core.retrieval.embeddings.config import EmbeddingConfig
from support import run_iwr

TEACH = "teach", "--task", "corn", "--preset", "tiny"


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_run_is_found_by_its_recipe():
    Path("runs/first").rename("runs/corn-br-iwr-abc123")
    assert "corn-br-iwr-abc123 is trained already" in run_iwr(*TEACH).err
    assert "abc123" not in run_iwr(*TEACH, "--seed", 1).out


def test_an_evaluation_is_found_by_its_plan():
    command = "eval", "--policy", "first", "--log-only", "--json", "--trials"
    assert json.loads(run_iwr(*command, 2).out)["trials"] == 2
    assert names_in("evaluations") == ["corn-e5c2af"]
    run_iwr(*command, 1, "--seed", 1)
    assert len(names_in("evaluations")) == 2


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_half_trained_encoder_is_resumed_under_any_name(is_recorded, monkeypatch):
    def stop(state, *arguments):
        if state.step == 2:
            raise OSError
        return take_step(state, *arguments)

    shutil.rmtree("indexes")
    take_step = loop.TrainingState.take_step
    with monkeypatch.context() as patch:
        patch.setattr(loop, "SAVE_PERIOD_S", 0)
        patch.setattr(loop.TrainingState, "take_step", stop)
        run_iwr("index", "--preset", "tiny", fails=True)
    name = "indexes/br-" + ("0" * 16 if is_recorded else "5feaf1ed6591ef3e")  # as in the sample
    (begun,) = (path.rename(name) for path in list(Path("indexes").iterdir()))
    if not is_recorded:
        (begun / "begun.json").unlink()
    Path("presets/other.yaml").write_text("extends: tiny.yaml\nembedding: {kl_weight: 1}")
    assert "resuming" not in run_iwr("index", "--preset", "other").err
    assert "resuming at step 2" in run_iwr("index", "--preset", "tiny").err
    assert len(names_in("indexes")) == 2


def test_an_index_is_not_reused_once_its_embedding_has_a_new_version(monkeypatch):
    monkeypatch.setattr(BehaviorRetrieval, "version", 2)
    assert "br-5feaf1ed6591ef3e" not in run_iwr("index", "--preset", "tiny").out


def test_an_index_is_not_reused_once_a_default_has_changed(monkeypatch):
    stored = "indexes/br-5feaf1ed6591ef3e"
    assert stored in run_iwr("index", "--preset", "tiny").out
    monkeypatch.setitem(EmbeddingConfig.__init__.__kwdefaults__, "kl_weight", 0.5)
    monkeypatch.setattr(EmbeddingConfig.__dataclass_fields__["kl_weight"], "default", 0.5)
    assert stored not in run_iwr("index", "--preset", "tiny").out


def test_stages_are_cut_as_their_version_says(palo, octo):
    """If these figures change, raise both versions, so that no index or base policy is reused."""
    found = []
    for path in (palo, octo):
        steps = StagedSteps(Steps(import_sources([open_source(path)], Path(path.name))))
        found.append(np.abs(steps.states).sum(dtype=float))
    assert found == pytest.approx([1812.04, 1498.68], abs=0.02)
    assert (KeypointLearner.version, KeypointFrame.version) == (1, 2)
