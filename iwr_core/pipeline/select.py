"""Retrieval between two files of vectors, for a pipeline that is not IWR's."""

from pathlib import Path

import numpy as np
import torch

from iwr_core.common.errors import require
from iwr_core.embeddings.given import read_given
from iwr_core.learning import team
from iwr_core.pipeline.selection_file import write_table
from iwr_core.retrieval import kde, rules
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL, RetrievalConfig
from iwr_core.retrieval.selection import selection


def select_vectors(
    demos: Path, prior: Path, out: Path, config: RetrievalConfig, seed: int, device: torch.device
) -> np.ndarray:
    """Writes a row for each of the prior's, and returns which are kept."""
    require(config.rule != NO_RETRIEVAL, f"The rule {NO_RETRIEVAL} selects nothing. Use another.")
    require(not team.by_leader(out.exists), f"{out} is there already. Choose a new --out.")
    own, others = read_given(demos), read_given(prior)
    target, cloud = kde.clouds(own.vectors, others.vectors)
    if config.rule in BASELINES:
        scores = rules.baseline(cloud.count, config, seed)
    else:
        scores = rules.score(target, cloud, None, config, device)
    columns = selection(scores, config, seed)
    keys = others.keys.to_pydict() if others.keys else {}
    team.by_leader(lambda: write_table(out, {"row": np.arange(cloud.count)} | keys | columns))
    return columns["kept"]
