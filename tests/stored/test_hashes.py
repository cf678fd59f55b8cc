"""Indexes, runs, evaluations and a sweep's rows are found by hashes of their settings."""

import dataclasses
import typing

from iwr_core.common.config import defaults_of, essentials
from iwr_core.common.first_defaults import FIRST_DEFAULTS
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.sweeps.config import Scripted, SweptTask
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
