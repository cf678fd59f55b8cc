"""The index: the prior's vectors and densities, with the means to embed new demos.

All of it depends on the prior alone. It is made once, and a new task pays only for embedding its
own few hundred steps. Each part is made when it is first needed, and kept.
"""

import functools
import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from iwr_core.common.errors import require
from iwr_core.common.files import digest
from iwr_core.common.progress import warnings_heard
from iwr_core.common.workspace import Workspace
from iwr_core.data.steps import Steps
from iwr_core.embeddings.config import GIVEN, EmbeddingConfig
from iwr_core.embeddings.registry import SHARES_ENCODER
from iwr_core.learning import team
from iwr_core.learning.blocks import Arrays
from iwr_core.learning.device import Compute
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.encoder import Encoder
from iwr_core.retrieval import rules
from iwr_core.retrieval.cloud import Cloud
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.strap import Episodes

logger = logging.getLogger(__name__)


def _kept(path: Path, make: Callable[[], Arrays]) -> Arrays:
    """What `make` gives, made only once. Its warnings are said each time."""
    if made := not team.exists(path):
        with warnings_heard() as heard:
            tensors = {name: torch.from_numpy(array) for name, array in make().items()}
        team.by_leader(lambda: save_tensors(path, tensors, warnings=heard))
    tensors, about = load_tensors(path)
    for warning in () if made else about["warnings"]:
        logger.warning(warning)
    return {name: tensor.numpy() for name, tensor in tensors.items()}


class Index(ABC):
    def __init__(self, path: Path, name: str, prior: Steps, device: torch.device) -> None:
        require(len(prior) >= 2, "The prior has only one step. Give it more episodes.")
        self.path, self.name, self._prior, self._device = path, name, prior, device

    @property
    @abstractmethod
    def vectors(self) -> Cloud:
        """The prior's."""

    @abstractmethod
    def embed(self, demos: Steps) -> Cloud: ...

    def log_density(self, config: RetrievalConfig) -> np.ndarray:
        """(n,) log p_prior. A new bandwidth costs one kernel sum, and no training."""
        kind = rules.RULES[config.rule].density if config.rule in rules.RULES else "whole"

        def fit() -> Arrays:
            vectors = self.vectors
            logger.info(f"Fitting p_prior on {vectors.count:,} x {vectors.dimensions} vectors.")
            return {"log_p_prior": rules.DENSITIES[kind](vectors, config.bandwidth, self._device)}

        path = self.path / f"density-{kind}-c{config.bandwidth!r}.safetensors"
        return _kept(path, fit)["log_p_prior"]

    def scores(self, demos: Steps, config: RetrievalConfig) -> rules.Scores:
        """They are kept, so that another fraction, count or threshold computes nothing."""

        def score() -> Arrays:
            positions = np.split(demos.states[:, :3], np.cumsum(demos.lengths)[:-1])
            episodes = Episodes(positions, self._prior.lengths)
            target = self.embed(demos)
            return rules.score(
                target, self.vectors, episodes, config, self._device, self.log_density
            )

        settings = config.rule, config.bandwidth, config.rule == "strap" and vars(config.strap)
        path = self.path / "scores" / f"{digest([self._key(demos), settings])}.safetensors"
        if team.exists(path):
            logger.info("Reusing the scores of these demos against this prior.")
        return _kept(path, score)

    def _key(self, demos: Steps) -> object:
        return demos.fingerprint


class LearnedIndex(Index):
    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, compute: Compute
    ) -> None:
        self.encoder = Encoder(prior, config, workspace, compute)
        path = self.encoder.path / (config.name if config.name in SHARES_ENCODER else "")
        super().__init__(
            path, path.relative_to(workspace.indexes).as_posix(), prior, compute.device
        )

    @functools.cached_property
    def vectors(self) -> Cloud:
        path = self.path / "vectors.safetensors"
        return Cloud(_kept(path, lambda: {"vectors": self.encoder.embed(self._prior)})["vectors"])

    def embed(self, demos: Steps) -> Cloud:
        def embed() -> Arrays:
            if not self.encoder.kind.trains:  # Its weights are another's, who may replace them.
                before, now = self.vectors.points[0], self.encoder.embed(self._prior, range(1))[0]
                require(
                    now.shape == before.shape and np.abs(now - before).max() < 0.05 * before.std(),
                    f"The frozen model has changed since {self.path} was made. Delete that folder.",
                )
            return {"vectors": self.encoder.embed(demos)}

        return Cloud(
            _kept(self.path / "demos" / f"{demos.fingerprint}.safetensors", embed)["vectors"]
        )


class GivenIndex(Index):
    """The user's own vectors, copied into the workspace and known by their hashes."""

    def __init__(
        self, prior: Steps, hashes: tuple[str, str], workspace: Workspace, device: torch.device
    ) -> None:
        name = f"{GIVEN}-{digest([prior.fingerprint, hashes[1]])}"
        super().__init__(workspace.indexes / name, name, prior, device)
        self._hashes = hashes

    @staticmethod
    def hash_of(vectors: np.ndarray) -> str:
        content = hashlib.sha256(np.ascontiguousarray(vectors).data).hexdigest()
        return digest([content, vectors.shape])

    def _path(self, which: int) -> Path:
        return self.path / f"{self._hashes[which]}.safetensors"

    def copy_in(self, *vectors: np.ndarray) -> None:
        """The demos', and the prior's."""
        for which, array in enumerate(vectors):
            if not self._path(which).is_file():
                save_tensors(self._path(which), {"vectors": torch.from_numpy(array)})

    def _load(self, which: int) -> Cloud:
        require(
            self._path(which).is_file(),
            "This workspace lacks the run's vectors. Run `iwr teach` with its --vectors again.",
        )
        return Cloud(load_tensors(self._path(which))[0]["vectors"].numpy())

    @functools.cached_property
    def vectors(self) -> Cloud:
        return self._load(1)

    def embed(self, demos: Steps) -> Cloud:
        return self._load(0)

    def _key(self, demos: Steps) -> object:
        return demos.fingerprint, self._hashes[0]
