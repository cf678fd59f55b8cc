"""An embedding's network: trained on the prior when it is first needed, and kept."""

import dataclasses
import functools
import logging

import numpy as np
import torch

from iwr_core.common.config import build, essentials
from iwr_core.common.errors import require
from iwr_core.common.files import Format, digest
from iwr_core.common.progress import progress
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.embeddings.base import Embedding
from iwr_core.embeddings.config import EmbeddingConfig
from iwr_core.embeddings.registry import SHARES_ENCODER, embedding_class
from iwr_core.learning import loop, team
from iwr_core.learning.blocks import Arrays, seeded
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import batches, moved
from iwr_core.learning.tensors import load_tensors, save_tensors

INDEX = Format("iwr-index", 1)
INDEX_FILE = "index.json"
ENCODER_SEED = 0  # Runs of every seed share one index.
_WEIGHTS_FILE = "encoder.safetensors"
_EMBEDDED_AT_A_TIME = 64

logger = logging.getLogger(__name__)


class Encoder:
    def __init__(
        self, prior: Steps, config: EmbeddingConfig, workspace: Workspace, compute: Compute
    ) -> None:
        self.kind, self.prior, self.config = embedding_class(config.name), prior, config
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
        self.path = workspace.indexes / f"{family.name}-{digest([inputs, essentials(family)])}"

    @property
    def trained(self) -> bool:
        return team.exists(self.path / INDEX_FILE)

    def untrained(self) -> Embedding:
        with seeded(ENCODER_SEED):
            return self.kind(self.config, *self.prior.sizes)

    @functools.cached_property
    def _ready(self) -> tuple[Embedding, Scaling]:
        model = self.untrained()
        if not self.trained:
            with team.locked(self.path):
                self._train(model)
        elif model.trains:
            model.load_state_dict(load_tensors(self.path / _WEIGHTS_FILE)[0])
        scaling = build(Scaling, INDEX.read(self.path / INDEX_FILE).get("scaling"))
        model.to(self._compute.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        return model.eval(), scaling

    def _train(self, model: Embedding) -> None:
        prior, training = self.prior, self.config.training
        logger.info(
            f"Indexing {len(prior):,} steps of {prior.store.label} on {self._compute}. "
            "This is done once."
        )
        scaling = Scaling.fit(prior, self.config.scale_states)
        if model.trains:
            if training.steps * training.batch_size >= len(prior):
                prior.preload(np.arange(len(prior)), model.window)
            draw = model.sampler(prior, model.reader(prior, scaling, self.cache))
            title = "Training the encoder"
            loop.train(model, draw, training, ENCODER_SEED, self.path, self._compute, title)

        def save() -> None:
            if model.trains:
                save_tensors(self.path / _WEIGHTS_FILE, model.state_dict())
            INDEX.write(
                self.path / INDEX_FILE, self._about | {"scaling": dataclasses.asdict(scaling)}
            )
            (self.path / loop.RESUME_FILE).unlink(missing_ok=True)

        team.by_leader(save)

    def embed(self, steps: Steps, rows: range | None = None) -> np.ndarray:
        """(steps, d) in float32, by the prior's statistics whoever's steps they are."""
        (model, scaling), device = self._ready, self._compute.device
        read, indices = (
            model.reader(steps, scaling, self.cache),
            np.array(rows or range(len(steps))),
        )
        size = min(_EMBEDDED_AT_A_TIME, self._compute.micro_batch or _EMBEDDED_AT_A_TIME)
        firsts = range(0, len(indices), size)
        own, vectors = firsts[team.share(len(firsts))], []

        def make(first: int) -> Arrays:
            return read(indices[first : first + size])

        with (
            progress(f"Embedding {steps.store.label}", len(own)) as advance,
            batches(make, own, device, self._compute.loaders) as made,
            torch.no_grad(),
        ):
            for batch in made:
                vectors.append(model.embed(moved(batch, device)).cpu().numpy())
                advance()
        return np.concatenate([part for parts in team.gathered(vectors) for part in parts])
