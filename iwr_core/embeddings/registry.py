"""The embeddings, by the names that `--embedding` takes. Knowing the names loads no torch."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from iwr_core.embeddings.base import Embedding

NAMES = {
    "br": "br.BehaviorRetrieval",
    "flow": "flow.FlowRetrieval",
    "sailor": "sailor.Sailor",
    "byol": "byol.Byol",
    "byol-features": "byol.ByolFeatures",
    "dino": "dino.Dino",
}
SHARES_ENCODER = {"byol-features": "byol"}
WITH_KEYPOINTS = "br", "flow", "sailor"  # These see through a spatial softmax.


def embedding_class(name: str) -> type["Embedding"]:
    module, _, member = NAMES[name].partition(".")
    return getattr(import_module(f"iwr_core.embeddings.{module}"), member)
