"""Indexes, runs, evaluations and a sweep's rows are found by hashes of their settings."""

import dataclasses
import typing
from pathlib import Path

import numpy as np
import pytest

from iwr_core.common.config import defaults_of, essentials
from iwr_core.common.first_defaults import FIRST_DEFAULTS
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.steps import Steps
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.sweeps.config import Scripted, SweptTask
from iwr_core.learners.keypoints.steps import STAGES_VERSION, StagedSteps
from iwr_core.pipeline.runs.run import Recipe
from iwr_core.retrieval.embeddings.config import EmbeddingConfig
from support import run_iwr


def hashed(*hints):
    for hint in hints or (Recipe, Plan, Scripted, SweptTask):
        if dataclasses.is_dataclass(hint):
            yield hint
        inner = typing.get_type_hints(hint).values() if dataclasses.is_dataclass(hint) else ()
        for each in [*inner, *typing.get_args(hint)]:
            yield from hashed(each)


def test_every_default_that_is_hashed_has_its_first_value_written_down():
    missing = {
        f"{cls.__name__}.{key}": value
        for cls in hashed()
        for key, value in defaults_of(cls).items()
        if key not in FIRST_DEFAULTS.get(cls.__name__, {})
    }
    assert not missing, "Add them to iwr_core/common/first_defaults.py."


def test_a_new_key_changes_no_hash_and_a_changed_default_does():
    before = dataclasses.make_dataclass("Scripted", [("seed", int, 0)])
    grown = dataclasses.make_dataclass("Scripted", [("seed", int, 0), ("arms", int, 1)])
    changed = dataclasses.make_dataclass("Scripted", [("seed", int, 7)])
    assert essentials(before()) == essentials(grown()) == essentials(changed(0)) == {}
    assert essentials(changed()) == essentials(before(7)) == {"seed": 7}


def test_an_index_is_not_reused_once_a_default_has_changed(monkeypatch):
    stored = "indexes/br-5feaf1ed6591ef3e"
    assert stored in run_iwr("index", "--preset", "tiny").out
    monkeypatch.setitem(EmbeddingConfig.__init__.__kwdefaults__, "kl_weight", 0.5)
    monkeypatch.setattr(EmbeddingConfig.__dataclass_fields__["kl_weight"], "default", 0.5)
    assert stored not in run_iwr("index", "--preset", "tiny").out


def test_stages_are_cut_as_their_version_says(palo, octo):
    """If these figures change, raise the version, so that no old index or base policy is reused."""
    found = []
    for path in (palo, octo):
        steps = StagedSteps(Steps(import_sources([open_source(path)], Path(path.name))))
        found.append(np.abs(steps.states).sum(dtype=float))
    assert (STAGES_VERSION, found) == (2, pytest.approx([1812.04, 1498.68], abs=0.02))
