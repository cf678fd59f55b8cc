"""From scores to the steps that are kept."""

import numpy as np

from iwr_core.common.errors import require
from iwr_core.retrieval.config import RetrievalConfig


def select(scores: np.ndarray, config: RetrievalConfig) -> np.ndarray:
    """(n,) bool. A fraction keeps an exact count, at least one; of equal scores, the earlier."""
    if config.threshold is not None:
        kept = scores > config.threshold
        require(
            kept.any(),
            f"No step scores above the threshold of {config.threshold:g}: the scores run from "
            f"{scores.min():.3g} to {scores.max():.3g}. Lower it, or use --fraction.",
        )
        return kept
    kept = np.zeros(len(scores), bool)
    kept[np.argsort(-scores, kind="stable")[: max(1, round(config.fraction * len(scores)))]] = True
    return kept
