"""The index: the prior's vectors and densities, and the encoder that embeds new demos.

The index depends only on the prior, so a new task pays only for embedding its own few hundred
steps. Each part is computed when it is first needed, and saved.
"""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from iwr_core.common.errors import logger, require
from iwr_core.common.files import Damaged, digest
from iwr_core.common.progress import warnings_heard
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.steps import Steps
from iwr_core.learning import distributed
from iwr_core.learning.backbones.blocks import Arrays
from iwr_core.learning.device import Compute
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.encoder import Encoder
from iwr_core.retrieval import rules
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.embeddings.config import GIVEN, EmbeddingConfig
from iwr_core.retrieval.embeddings.registry import SHARES_ENCODER
from iwr_core.retrieval.samples import Samples
from iwr_core.retrieval.strap import Episodes

_SUFFIX = f"-v{rules.VERSION}" * (rules.VERSION > 1) + ".safetensors"  # Of densities and scores.


def _saved(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]] | None:
    try:
        return load_tensors(path) if path.is_file() else None
    except Damaged:
        logger.warning(f"{path} is damaged, and is made again.")
        return None


def _cached(path: Path, make: Callable[[], Arrays]) -> Arrays:
    """Returns `make()`, computed once and saved at `path`. Its warnings are logged every time."""
    saved = _saved(path) if distributed.rank() == 0 else None
    if made := not distributed.on_rank_zero(lambda: bool(saved)):
        with warnings_heard() as warnings:
            tensors = {name: torch.from_numpy(array) for name, array in make().items()}
        distributed.on_rank_zero(lambda: save_tensors(path, tensors, warnings=warnings))
    tensors, about = saved or load_tensors(path)
    for warning in () if made else about["warnings"]:
        logger.warning(warning)
    return {name: tensor.numpy() for name, tensor in tensors.items()}


class Index(ABC):
    def __init__(self, path: Path, name: str, prior: Steps, device: torch.device) -> None:
        require(len(prior) >= 2, "The prior has only one step. Give it more episodes.")
        self.path, self.name, self._prior, self._device = path, name, prior, device

    @property
    @abstractmethod
    def vectors(self) -> Samples:
        """The vectors z of the prior's steps."""

    @abstractmethod
    def embed(self, demos: Steps) -> Samples: ...

    def log_density(self, config: RetrievalConfig) -> np.ndarray:
        """Returns (n,) log p_prior. A new bandwidth costs one kernel sum, and no training."""
        kind = rules.RULES[config.rule].density if config.rule in rules.RULES else "whole"

        def fit() -> Arrays:
            vectors = self.vectors
            logger.info(f"Fitting p_prior on {vectors.count:,} x {vectors.dimensions} vectors.")
            return {"log_p_prior": rules.DENSITIES[kind](vectors, config.bandwidth, self._device)}

        path = self.path / f"density-{kind}-c{config.bandwidth!r}{_SUFFIX}"
        return _cached(path, fit)["log_p_prior"]

    def scores(self, demos: Steps, config: RetrievalConfig) -> rules.Scores:
        """The scores are saved, so another fraction, count or threshold reuses them."""

        def score() -> Arrays:
            positions = np.split(demos.states[:, :3], np.cumsum(demos.lengths)[:-1])
            episodes = Episodes(positions, self._prior.lengths, self._groups(demos))
            vectors = self.embed(demos)
            return rules.score(
                vectors, self.vectors, episodes, config, self._device, self.log_density
            )

        settings = config.rule, config.bandwidth, config.rule == "strap" and vars(config.strap)
        path = self.path / "scores" / f"{digest([self._key(demos), settings])}{_SUFFIX}"
        if distributed.exists(path):
            logger.info("Reusing the scores of these demos against this prior.")
        return _cached(path, score)

    def _key(self, demos: Steps) -> object:
        return demos.fingerprint

    def _groups(self, demos: Steps) -> np.ndarray | None:
        return None


class LearnedIndex(Index):
    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, compute: Compute
    ) -> None:
        self.encoder = Encoder(prior, config, workspace, compute)
        path = self.encoder.path / (config.name if config.name in SHARES_ENCODER else "")
        name = path.relative_to(workspace.indexes).as_posix()
        super().__init__(path, name, prior, compute.device)

    @functools.cached_property
    def vectors(self) -> Samples:
        path = self.path / "vectors.safetensors"
        return Samples(
            _cached(path, lambda: {"vectors": self.encoder.embed(self._prior)})["vectors"]
        )

    def embed(self, demos: Steps) -> Samples:
        def embed() -> Arrays:
            if not self.encoder.kind.trains:  # A pretrained model's publisher may have replaced it.
                before, now = self.vectors.points[0], self.encoder.embed(self._prior, range(1))[0]
                require(
                    now.shape == before.shape and np.abs(now - before).max() < 0.05 * before.std(),
                    f"The frozen model has changed since {self.path} was made. Delete that folder.",
                )
            return {"vectors": self.encoder.embed(demos)}

        path = self.path / "demos" / f"{demos.fingerprint}.safetensors"
        return Samples(_cached(path, embed)["vectors"])

    def _groups(self, demos: Steps) -> np.ndarray | None:
        return self.encoder.kind.groups(demos)


class GivenIndex(Index):
    """The user's own vectors, copied into the workspace and named by their hashes."""

    def __init__(
        self, prior: Steps, hashes: tuple[str, str], workspace: Workspace, device: torch.device
    ) -> None:
        name = f"{GIVEN}-{digest([prior.fingerprint, hashes[1]])}"
        super().__init__(workspace.indexes / name, name, prior, device)
        self._demos_file, self._prior_file = (self.path / f"{h}.safetensors" for h in hashes)

    @staticmethod
    def hash_of(vectors: np.ndarray) -> str:
        content = hashlib.sha256(np.ascontiguousarray(vectors).data).hexdigest()
        return digest([content, vectors.shape])

    def copy_in(self, demos: np.ndarray, prior: np.ndarray) -> None:
        for path, vectors in ((self._demos_file, demos), (self._prior_file, prior)):
            if not path.is_file():
                save_tensors(path, {"vectors": torch.from_numpy(vectors)})

    def _load(self, path: Path) -> Samples:
        fix = "Run `iwr teach` with its --vectors again."
        require(path.is_file(), f"This workspace lacks the run's vectors. {fix}")
        return Samples(load_tensors(path)[0]["vectors"].numpy())

    @functools.cached_property
    def vectors(self) -> Samples:
        return self._load(self._prior_file)

    def embed(self, demos: Steps) -> Samples:
        return self._load(self._demos_file)

    def _key(self, demos: Steps) -> object:
        return demos.fingerprint, self._demos_file.stem
