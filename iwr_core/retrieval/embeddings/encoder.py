"""An embedding's network, which is trained on the prior when first needed and then saved."""

import dataclasses
import functools
import pkgutil

import numpy as np
import torch

from iwr_core.common.config import build, essentials
from iwr_core.common.errors import logger, require
from iwr_core.common.files import Format, versioned
from iwr_core.common.progress import progress
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learning import distributed, loop
from iwr_core.learning.backbones.blocks import Arrays, seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import batches, moved
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.learning.threads import fit_threads
from iwr_core.retrieval.embeddings.base import Embedding
from iwr_core.retrieval.embeddings.config import EmbeddingConfig
from iwr_core.retrieval.embeddings.registry import NAMES, SHARES_ENCODER

INDEX = Format("iwr-index", 1)
INDEX_FILE = "index.json"
ENCODER_SEED = 0  # Runs of every seed share one index.
_PARAMETERS_FILE = "encoder.safetensors"
_BATCH_SIZE = 64


class Encoder:
    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, compute: Compute
    ) -> None:
        self.kind: type[Embedding] = pkgutil.resolve_name(NAMES[config.name])
        self.prior, self.config = prior, config
        require(
            config.cameras or not self.kind.needs_a_camera,
            f"The embedding {config.name} needs a camera. For states alone, use br or sailor.",
        )
        self.cache, self._compute = workspace.cache, compute
        family = dataclasses.replace(config, name=SHARES_ENCODER.get(config.name, config.name))
        inputs = {
            "prior": prior.fingerprint,
            "label_kind": prior.store.label_kind,
            "pixel_chain": pixels.CHAIN,
            "rate_hz": prior.entries[0].rate_hz,
        }
        self._about = inputs | {"config": dataclasses.asdict(family)}
        name = versioned([inputs, essentials(family)], self.kind.version)
        self.path = workspace.indexes / f"{family.name}-{name}"

    @property
    def trained(self) -> bool:
        return distributed.exists(self.path / INDEX_FILE)

    def untrained(self) -> Embedding:
        with seeded(ENCODER_SEED):
            return self.kind(self.config, *self.prior.sizes)

    @functools.cached_property
    def _model_and_scaling(self) -> tuple[Embedding, Scaling]:
        model, marker = self.untrained(), self.path / INDEX_FILE

        def load() -> Scaling:
            about = INDEX.read(marker)
            if model.trains:
                model.load_state_dict(load_tensors(self.path / _PARAMETERS_FILE)[0])
            return build(Scaling, about.get("scaling"))

        scaling = distributed.once(marker, "the index", lambda: self._train(model), load)
        model.to(self._compute.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        return model.eval(), scaling

    def _train(self, model: Embedding) -> None:
        prior, training = self.prior, self.config.training
        logger.info(
            f"Indexing {len(prior):,} steps of {prior.store.label} on {self._compute}. "
            "This is done once."
        )
        scaling = Scaling.fit(prior, self.config.scale_states)
        distributed.on_rank_zero(self._forget_vectors)
        if model.trains:
            if training.samples >= len(prior):
                prior.preload(np.arange(len(prior)), model.window)
            draw = model.sampler(prior, model.reader(prior, scaling, self.cache))
            title = "Training the encoder"
            loop.train(model, draw, training, ENCODER_SEED, self.path, self._compute, title)

        def save() -> None:
            if model.trains:
                save_tensors(self.path / _PARAMETERS_FILE, model.state_dict())
            about = self._about | {"scaling": dataclasses.asdict(scaling)}
            INDEX.write(self.path / INDEX_FILE, about)
            (self.path / loop.RESUME_FILE).unlink(missing_ok=True)

        distributed.on_rank_zero(save)

    def _forget_vectors(self) -> None:
        """Those of an encoder that was damaged would not match the new one's."""
        for path in self.path.rglob("*.safetensors"):
            if path.name != loop.RESUME_FILE:
                path.unlink()

    def embed(self, steps: Steps, rows: range | None = None) -> np.ndarray:
        """Returns (steps, d) float32 vectors. Inputs are always scaled by the prior's scaling."""
        (model, scaling), device = self._model_and_scaling, self._compute.device
        read = model.reader(steps, scaling, self.cache)
        indices = np.array(rows or range(len(steps)))
        size = min(_BATCH_SIZE, self._compute.micro_batch or _BATCH_SIZE)
        firsts = range(0, len(indices), size)
        own, vectors = firsts[distributed.share(len(firsts))], []

        def make(first: int) -> Arrays:
            return read(indices[first : first + size])

        with (
            progress(f"Embedding {steps.store.label}", len(own)) as advance,
            batches(make, own, device, self._compute.loaders) as made,
            torch.no_grad(),
        ):
            for batch in made:
                fit_threads()
                vectors.append(model.embed(moved(batch, device)).cpu().numpy())
                advance()
        return np.concatenate([part for parts in distributed.gathered(vectors) for part in parts])
