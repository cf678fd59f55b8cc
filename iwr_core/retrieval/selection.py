"""Turns scores into the selection of kept steps, which is the paper's retrieved data set."""

import numpy as np
from scipy.special import softmax

from iwr_core.common.errors import as_typed, require
from iwr_core.retrieval.config import ALL, RetrievalConfig


def top(scores: np.ndarray, count: int) -> np.ndarray:
    """Marks exactly the `count` highest scores. Among equal scores, the earlier ones are taken."""
    cut = np.partition(scores, -count)[-count]
    kept = scores > cut
    kept[np.flatnonzero(scores == cut)[: count - kept.sum()]] = True
    return kept


def select(scores: np.ndarray, config: RetrievalConfig, seed: int = 0) -> np.ndarray:
    """Returns how many times each step is in the selection. Only resampling gives more than 1."""
    if config.threshold is not None:
        kept = scores > config.threshold
        require(
            kept.any(),
            f"No step scores above the threshold of {config.threshold:g}: the scores run from "
            f"{scores.min():.3g} to {scores.max():.3g}. Lower it, or use {as_typed('fraction')}.",
        )
        return kept.astype(int)
    count = config.count or max(1, round(config.fraction * len(scores)))
    if config.resample:
        return np.random.default_rng([seed, 2]).multinomial(count, softmax(scores))
    check_count(config, len(scores))
    return top(scores, count).astype(int)


def check_count(config: RetrievalConfig, steps: int) -> None:
    count = 0 if config.resample or config.rule in (ALL, "strap") else config.count or 0
    require(
        count <= steps,
        f"{count:,} steps were asked for, and the prior has {steps:,}. Lower --count.",
    )


def selection(
    scores: dict[str, np.ndarray], config: RetrievalConfig, seed: int
) -> dict[str, np.ndarray]:
    """Returns the columns of a selection file."""
    copies = scores["copies"] if "copies" in scores else select(scores["score"], config, seed)
    columns = {name: scores[name] for name in ("log_p_target", "log_p_prior", "score")}
    return columns | {"kept": copies > 0, "copies": copies}


def effective_size(log_weights: np.ndarray) -> float:
    """Kish's effective sample size: how many steps of equal weight would be worth as much."""
    return float(1 / np.square(softmax(log_weights)).sum())
