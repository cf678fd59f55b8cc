"""An embedding's network, which is trained on the prior when first needed and then saved."""

import dataclasses
import functools
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np
import torch

from iwr_core.common.config import build, from_stored
from iwr_core.common.errors import logger, require
from iwr_core.common.files import Format, digest, folder_for
from iwr_core.common.progress import progress
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.data.store.scaling import Scaling
from iwr_core.data.store.steps import Steps
from iwr_core.learners.table import embeddings
from iwr_core.learning import distributed, loop
from iwr_core.learning.backbones.blocks import Arrays, seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import batches, moved
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.learning.threads import fit_threads
from iwr_core.retrieval.embeddings.base import Embedding
from iwr_core.retrieval.embeddings.config import EmbeddingConfig
from iwr_core.retrieval.embeddings.registry import SHARES_ENCODER

INDEX = Format("iwr-index", 1)
INDEX_FILE = "index.json"  # It is written last.
_BEGUN_FILE = "begun.json"  # It records the same settings until then.
ENCODER_SEED = 0  # Runs of every seed share one index.
_PARAMETERS_FILE = "encoder.safetensors"
_BATCH_SIZE = 64
_VERSION = "embedding_version"


class Encoder:
    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, compute: Compute
    ) -> None:
        self.kind: type[Embedding] = pkgutil.resolve_name(embeddings()[config.name])
        self.prior, self.config = prior, config
        require(
            config.cameras or not self.kind.needs_a_camera,
            f"The embedding {config.name} needs a camera. For states alone, use br or sailor.",
        )
        self.cache, self._compute = workspace.cache, compute
        family = dataclasses.replace(config, name=SHARES_ENCODER.get(config.name, config.name))
        self._inputs = {
            "prior": prior.fingerprint,
            "label_kind": prior.store.label_kind,
            "pixel_chain": pixels.CHAIN,
            "rate_hz": prior.entries[0].rate_hz,
        }
        self._family = family
        self._about = self._inputs | {
            "config": dataclasses.asdict(family),
            _VERSION: self.kind.version,
        }
        named = workspace.indexes, family.name, digest(self._about)
        self.path = distributed.on_rank_zero(lambda: folder_for(*named, self._is_alike))

    def _is_alike(self, folder: Path) -> bool:
        for path in (folder / INDEX_FILE, folder / _BEGUN_FILE):
            if path.is_file():
                about = INDEX.read(path)
                config = from_stored(EmbeddingConfig, about.get("config"), path)
                is_same = config == self._family and about.get(_VERSION, 1) == self.kind.version
                return is_same and self._inputs.items() <= about.items()
        return self.kind.version == 1 and folder.name == _unrecorded_name(
            self._inputs, self._family
        )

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
        distributed.on_rank_zero(self._begin)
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
            for name in (_BEGUN_FILE, loop.RESUME_FILE):
                (self.path / name).unlink(missing_ok=True)

        distributed.on_rank_zero(save)

    def _begin(self) -> None:
        INDEX.write(self.path / _BEGUN_FILE, self._about)
        for path in self.path.rglob("*.safetensors"):  # A damaged encoder's vectors are no use.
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


def _unrecorded_name(inputs: dict[str, Any], config: EmbeddingConfig) -> str:
    """A half-trained encoder of release 6dd99d7 records no settings, so only its name has them."""

    def given(settings: Any, *always: str) -> dict[str, Any]:
        return {
            key: given(value) if dataclasses.is_dataclass(value) else value
            for key, value in vars(settings).items()
            if key in always or value != getattr(type(settings), key, None)
        }

    settings = given(config, "vision", "widths", "latent_size", "training")
    return f"{config.name}-{digest([inputs, settings])}"
