"""A preset: the whole method at one size."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypeVar

from iwr_core.common import config
from iwr_core.common.workspace import Workspace
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.policy.config import PolicyConfig
from iwr_core.retrieval.config import RetrievalConfig

Config = TypeVar("Config", EmbeddingConfig, RetrievalConfig, PolicyConfig)


@dataclass(frozen=True, kw_only=True)
class Preset:
    name: str
    embedding: EmbeddingConfig
    retrieval: RetrievalConfig = field(default_factory=RetrievalConfig)
    policy: PolicyConfig


def load_preset(name: str, workspace: Workspace) -> Preset:
    path = config.find("preset", name, workspace.root)
    return config.load(Preset, "preset", path, name=path.stem)


def changed(settings: Config, **changes: Any) -> Config:
    """`settings` with those of the changes that are not None."""
    return dataclasses.replace(settings, **{k: v for k, v in changes.items() if v is not None})
