"""What the user asked for, by flags or by launch arguments."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import torch

from iwr_core.common.errors import require, unknown
from iwr_core.common.workspace import Workspace
from iwr_core.embeddings.registry import EMBEDDINGS
from iwr_core.learning.device import pick_device
from iwr_core.pipeline.preset import Preset, changed, load_preset
from iwr_core.pipeline.runs import Run, find_run
from iwr_core.retrieval.config import NO_RETRIEVAL
from iwr_core.retrieval.rules import RULES

FINE_TUNING_SHARE = 0.25  # of the first training's steps


@dataclass(frozen=True, kw_only=True)
class Request:
    """None leaves a choice to the preset or the workspace."""

    workspace: Workspace
    task: str | None = None
    demos: tuple[Path, ...] = ()
    prior: tuple[Path, ...] = ()
    out: Path | None = None
    name: str | None = None
    preset: str | None = None
    steps: int | None = None
    embedding: str | None = None
    rule: str | None = None
    bandwidth: float | None = None
    fraction: float | None = None
    threshold: float | None = None
    num_demos: int | None = None
    corrections: bool = False
    cameras: tuple[str, ...] | None = None
    init: str | None = None
    seed: int = 0
    device: str | None = None

    def torch_device(self) -> torch.device:
        return pick_device(self.device)

    def _base(self) -> Preset:
        if not self.init:
            default = "lab" if self.torch_device().type == "cuda" else "quick"
            return load_preset(self.preset or default, self.workspace)
        require(
            not (self.preset or self.cameras),
            "--init keeps that run's networks and cameras. Leave out --preset and --cameras.",
        )
        recipe = Run.read(find_run(self.init, None, self.workspace)).recipe
        training = recipe.preset.policy.training
        if recipe.init is None:  # Else it has been shortened already.
            training = training.capped(max(1, round(training.steps * FINE_TUNING_SHARE)))
        return dataclasses.replace(
            recipe.preset, policy=changed(recipe.preset.policy, training=training)
        )

    def settings(self) -> Preset:
        """The preset with the flags laid over it."""
        preset = self._base()
        embedding = changed(
            preset.embedding,
            name=self.embedding,
            training=preset.embedding.training.capped(None if self.init else self.steps),
        )
        retrieval = changed(
            preset.retrieval,
            rule=self.rule,
            bandwidth=self.bandwidth,
            fraction=self.fraction,
            threshold=self.threshold,
        )
        if self.fraction is not None:  # The flag outranks a threshold in the preset.
            retrieval = dataclasses.replace(retrieval, threshold=None)
        if embedding.name not in EMBEDDINGS:
            raise unknown("embedding", embedding.name, EMBEDDINGS)
        if retrieval.rule not in (rules := [*RULES, NO_RETRIEVAL]):
            raise unknown("rule", retrieval.rule, rules)
        policy = changed(
            preset.policy, cameras=self.cameras, training=preset.policy.training.capped(self.steps)
        )
        return Preset(name=preset.name, embedding=embedding, retrieval=retrieval, policy=policy)
