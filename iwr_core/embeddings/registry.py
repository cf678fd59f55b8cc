"""The embeddings, by the names that `--embedding` takes."""

from iwr_core.embeddings.base import Embedding
from iwr_core.embeddings.br import BehaviorRetrieval

EMBEDDINGS: dict[str, type[Embedding]] = {
    "br": BehaviorRetrieval,
}
