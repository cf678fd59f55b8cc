"""From scores to the steps that are kept."""

import numpy as np

from iwr_core.common.errors import require
from iwr_core.retrieval.config import RetrievalConfig


def top(scores: np.ndarray, count: int) -> np.ndarray:
    """(n,) bool, with an exact count. Of equal scores, the earlier are taken."""
    cut = np.partition(scores, -count)[-count]
    kept = scores > cut
    kept[np.flatnonzero(scores == cut)[: count - kept.sum()]] = True
    return kept


def select(scores: np.ndarray, config: RetrievalConfig, seed: int = 0) -> np.ndarray:
    """(n,): how many times each step is in the selection. Only resampling gives more than 1."""
    if config.threshold is not None:
        kept = scores > config.threshold
        require(
            kept.any(),
            f"No step scores above the threshold of {config.threshold:g}: the scores run from "
            f"{scores.min():.3g} to {scores.max():.3g}. Lower it, or use --fraction.",
        )
        return kept.astype(int)
    count = config.count or max(1, round(config.fraction * len(scores)))
    if config.resample:
        return np.random.default_rng([seed, 2]).multinomial(count, _shares(scores))
    require(
        count <= len(scores),
        f"{count:,} steps were asked for, and the prior has {len(scores):,}. Lower --count.",
    )
    return top(scores, count).astype(int)


def selection(
    scores: dict[str, np.ndarray], config: RetrievalConfig, seed: int
) -> dict[str, np.ndarray]:
    """The columns of a selection file."""
    copies = scores["copies"] if "copies" in scores else select(scores["score"], config, seed)
    columns = {name: scores[name] for name in ("log_p_target", "log_p_prior", "score")}
    return columns | {"kept": copies > 0, "copies": copies}


def _shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: np.ndarray) -> float:
    """Kish's: how many steps of equal weight would be worth as much."""
    return float(1 / np.square(_shares(log_weights)).sum())
