"""A preset holds the settings of the embedding, the retrieval and the policy."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypeVar

from iwr_core.common import config
from iwr_core.common.errors import IwrError, as_typed, require, unknown
from iwr_core.common.workspace import Workspace
from iwr_core.learning.config import VisionConfig
from iwr_core.policy.config import PolicyConfig
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.embeddings.config import GIVEN, EmbeddingConfig
from iwr_core.retrieval.embeddings.registry import (
    NAMES,
    SHARES_ENCODER,
    STAGED,
    WITH_SPATIAL_SOFTMAX,
)

Config = TypeVar("Config", EmbeddingConfig, RetrievalConfig, PolicyConfig)


@dataclass(frozen=True, kw_only=True)
class Preset:
    name: str
    embedding: EmbeddingConfig
    retrieval: RetrievalConfig = field(default_factory=RetrievalConfig)
    policy: PolicyConfig

    @property
    def needs_all_cameras(self) -> bool:
        return max(len(self.embedding.cameras), len(self.policy.cameras)) > 1


def load_preset(
    name: str, workspace: Workspace, embedding: str | None = None, lender: str = "quick"
) -> Preset:
    """In the file, `embeddings.NAME` overrides keys of `embedding` when NAME is chosen.

    A preset whose own embedding has no network takes the settings of any other from `lender`.
    """
    path = config.find("preset", name, workspace.root)
    content: dict[str, Any] = {"name": path.stem} | config.read("preset", path)
    changes = content.pop("embeddings", None) or {}
    require(isinstance(changes, dict), f"{path}: embeddings is {changes!r}. Give keys under it.")
    preset = config.build_from(path, Preset, content)
    variants = {}
    for key, change in changes.items():
        if key not in NAMES:
            raise IwrError(f"{path}: {unknown('embedding', key, NAMES)}")
        merged = config.merge(content["embedding"], change or {})
        variants[key] = config.build_from(path, EmbeddingConfig, merged, f"embeddings.{key}.")
    chosen = (embedding or preset.embedding.name).lower()
    if chosen not in (*NAMES, GIVEN):
        raise unknown("embedding", chosen, NAMES)
    settings = variants.get(SHARES_ENCODER.get(chosen, chosen), preset.embedding)
    settings = changed(variants.get(chosen, settings), name=chosen)
    if chosen not in (STAGED, GIVEN) and settings.training.samples == 1:
        require(
            preset.embedding.name == STAGED and chosen not in variants,
            f"{path}: the embedding {chosen} would be trained on one sample. Give it `training` "
            f"and its other keys, or leave it out and add {as_typed('embedding', chosen)}.",
        )
        settings = load_preset(lender, workspace, chosen).embedding
    if settings.cameras and chosen in WITH_SPATIAL_SOFTMAX:
        _check_keypoints(settings.vision, f"{path}: embedding")
    if preset.policy.cameras:
        _check_keypoints(preset.policy.vision, f"{path}: policy")
    return dataclasses.replace(preset, embedding=settings)


def _check_keypoints(vision: VisionConfig, where: str) -> None:
    """This is not a check of VisionConfig, because stored networks must load as they are."""
    require(
        vision.network == "small" or vision.image_px > vision.stride,
        f"{where}.vision has image_px {vision.image_px} and stride {vision.stride}, so its feature "
        "map is 1 x 1 and its keypoints see nothing. Give stride: 8, or a larger image_px.",
    )


def changed(settings: Config, **changes: Any) -> Config:
    """Returns `settings` with every change applied that is not None."""
    return dataclasses.replace(settings, **{k: v for k, v in changes.items() if v is not None})
