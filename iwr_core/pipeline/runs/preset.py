"""A preset holds the settings of the embedding, the retrieval and the policy."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypeVar

from iwr_core.common import config
from iwr_core.common.errors import IwrError, as_typed, require, unknown
from iwr_core.common.workspace import Workspace
from iwr_core.learners.learner import Learner, LearnerConfig
from iwr_core.learners.table import embeddings
from iwr_core.learning.config import VisionConfig
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.embeddings.config import GIVEN, EmbeddingConfig
from iwr_core.retrieval.embeddings.registry import NAMES, SHARES_ENCODER, WITH_SPATIAL_SOFTMAX

Config = TypeVar("Config", EmbeddingConfig, RetrievalConfig, LearnerConfig)


@dataclass(frozen=True, kw_only=True)
class Preset:
    name: str
    embedding: EmbeddingConfig
    retrieval: RetrievalConfig = field(default_factory=RetrievalConfig)
    policy: LearnerConfig

    @property
    def title(self) -> str:
        return f"learner {self.policy.learner.name}, preset {self.name}"

    @property
    def needs_all_cameras(self) -> bool:
        most = max(len(self.embedding.cameras), len(self.policy.cameras))
        return most > 1 or self.policy.learner.takes_any_camera


def load_preset(
    name: str,
    workspace: Workspace,
    embedding: str | None = None,
    lender: str = "quick",
    borrower: Learner | None = None,
) -> Preset:
    """In the file, `embeddings.NAME` overrides keys of `embedding` when NAME is chosen.

    A preset whose own embedding has no network takes the settings of any other from `lender`.
    `borrower` is a learner that takes the preset as its own.
    """
    path = config.find("preset", name, workspace.root)
    content: dict[str, Any] = {"name": path.stem} | config.read("preset", path)
    changes = content.pop("embeddings", None) or {}
    require(isinstance(changes, dict), f"{path}: embeddings is {changes!r}. Give keys under it.")
    if borrower:
        content = config.merge(content, {"policy": {"type": borrower.policy_type}})
    preset, variants, names = config.build_from(path, Preset, content), {}, embeddings()
    for key, change in changes.items():
        if key not in names:
            raise IwrError(f"{path}: {unknown('embedding', key, names)}")
        merged = config.merge(content["embedding"], change or {})
        variants[key] = config.build_from(path, EmbeddingConfig, merged, f"embeddings.{key}.")
    chosen = (embedding or preset.embedding.name).lower()
    if chosen not in (*names, GIVEN):
        raise unknown("embedding", chosen, names)
    settings = variants.get(SHARES_ENCODER.get(chosen, chosen), preset.embedding)
    settings = changed(variants.get(chosen, settings), name=chosen)
    if chosen in NAMES and settings.training.samples == 1:
        require(
            preset.embedding.name not in (*NAMES, GIVEN) and chosen not in variants,
            f"{path}: the embedding {chosen} would be trained on one sample. Give it `training` "
            f"and its other keys, or leave it out and add {as_typed('embedding', chosen)}.",
        )
        settings = load_preset(lender, workspace, chosen).embedding
    if settings.cameras and chosen in WITH_SPATIAL_SOFTMAX:
        _check_feature_map(settings.vision, f"{path}: embedding")
    if preset.policy.cameras:
        _check_feature_map(preset.policy.vision, f"{path}: policy")
    return dataclasses.replace(preset, embedding=settings)


def _check_feature_map(vision: VisionConfig, where: str) -> None:
    """This is not a check of VisionConfig, because stored networks must load as they are."""
    require(
        vision.network == "small" or vision.image_px > vision.stride,
        f"{where}.vision has image_px {vision.image_px} and stride {vision.stride}, so its feature "
        "map is 1 x 1 and its keypoints see nothing. Give stride: 8, or a larger image_px.",
    )


def changed(settings: Config, **changes: Any) -> Config:
    """Returns `settings` with every change applied that is not None."""
    return dataclasses.replace(settings, **{k: v for k, v in changes.items() if v is not None})
