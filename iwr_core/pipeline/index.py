"""The index: an encoder trained on the prior, with the prior's vectors and densities.

All of it depends on the prior alone. It is made once, and a new task pays only for embedding its
own few hundred steps.
"""

import dataclasses
import functools
import logging
from pathlib import Path

import numpy as np
import torch

from iwr_core.common.config import build
from iwr_core.common.errors import require
from iwr_core.common.files import Format, digest, locked
from iwr_core.common.progress import progress
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.embeddings.base import Embedding
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.embeddings.registry import EMBEDDINGS
from iwr_core.learning import loop
from iwr_core.learning.blocks import seeded
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.retrieval.kde import prior_log_density

INDEX = Format("iwr-index", 1)
ENCODER_SEED = 0  # Runs of every seed share one index.

logger = logging.getLogger(__name__)


class Index:
    """Each part is made when it is first needed, and kept."""

    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, device: torch.device
    ) -> None:
        require(len(prior) >= 2, "The prior has only one step. Give it more episodes.")
        self._prior, self._config, self._device = prior, config, device
        self._about = {
            "prior": prior.fingerprint,
            "config": dataclasses.asdict(config),
            "label_kind": LABEL_KIND,
            "pixel_chain": pixels.CHAIN,
            "rate_hz": prior.entries[0].rate_hz,
        }
        self.name = f"{config.name}-{digest(self._about)}"
        self.path = workspace.indexes / self.name

    @property
    def trained(self) -> bool:
        return (self.path / "index.json").is_file()

    @functools.cached_property
    def _encoder(self) -> tuple[Embedding, Scaling]:
        prior, config, about = self._prior, self._config, self.path / "index.json"
        with seeded(ENCODER_SEED):
            model = EMBEDDINGS[config.name](config, prior.states.shape[1], prior.actions.shape[1])
        if self.trained:
            scaling = build(Scaling, INDEX.read(about).get("scaling"))
            model.load_state_dict(load_tensors(self.path / "encoder.safetensors")[0])
            return model.to(self._device).eval(), scaling
        scaling = Scaling.fit(prior.states, prior.actions, config.scale_states)

        def draw(rng: np.random.Generator, size: int) -> loop.Arrays:
            return scaling.apply(prior.windows(rng.integers(len(prior), size=size), model.window))

        with locked(self.path):
            logger.info(f"Indexing {len(prior):,} steps of {prior.store.label}. This is done once.")
            if config.training.steps * config.training.batch_size >= len(prior):
                prior.preload(np.arange(len(prior)), model.window)
            title = "Training the encoder"
            loop.train(model, draw, config.training, ENCODER_SEED, self.path, self._device, title)
            save_tensors(self.path / "encoder.safetensors", model.state_dict())
            INDEX.write(about, self._about | {"scaling": dataclasses.asdict(scaling)})
            (self.path / loop.RESUME_FILE).unlink(missing_ok=True)
        return model, scaling

    def embed(self, steps: Steps) -> np.ndarray:
        """(steps, d), by the prior's statistics whoever's steps they are."""
        (model, scaling), size = self._encoder, self._config.training.batch_size

        def make(first: int) -> loop.Arrays:
            indices = np.arange(first, min(first + size, len(steps)))
            return scaling.apply(steps.windows(indices, model.window))

        vectors = []
        with progress(f"Embedding {steps.store.label}", len(steps)) as advance, torch.no_grad():
            for batch in loop.batches(make, range(0, len(steps), size), self._device):
                vectors.append(model.embed(batch).cpu().numpy())
                advance(len(vectors[-1]))
        return np.concatenate(vectors).astype(float)

    @functools.cached_property
    def vectors(self) -> np.ndarray:
        """(n, d) of the prior."""
        path = self.path / "vectors.safetensors"
        if not path.is_file():
            save_tensors(path, {"vectors": torch.from_numpy(self.embed(self._prior)).float()})
        return _load(path, "vectors")

    def log_density(self, bandwidth: float) -> np.ndarray:
        """(n,) log p_prior. A new bandwidth costs one kernel sum, and no training."""
        path = self.path / f"density-c{bandwidth!r}.safetensors"
        if not path.is_file():
            vectors = self.vectors
            logger.info(f"Fitting p_prior on {len(vectors):,} x {vectors.shape[1]} vectors.")
            density = prior_log_density(vectors, bandwidth, self._device)
            save_tensors(path, {"log_p_prior": torch.from_numpy(density)}, bandwidth=bandwidth)
        return _load(path, "log_p_prior")


def _load(path: Path, name: str) -> np.ndarray:
    return load_tensors(path)[0][name].double().numpy()
