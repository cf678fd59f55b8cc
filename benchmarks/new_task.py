"""Scores a new task against an indexed prior as large as Bridge's sink subset.

python benchmarks/new_task.py

IWR's time runs from opening the index on disk to the selection, with the scores saved. It is
compared with the paper's method, which recomputes both densities in batches of 4,096, here in plain
torch from vectors in memory. Neither embeds the demos.
"""

import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from harness import CORES, median_s
from iwr_core.common.workspace import Workspace
from iwr_core.data.episode import Episode
from iwr_core.data.importing.importer import import_sources
from iwr_core.data.source import Part, Source
from iwr_core.data.store.steps import Steps
from iwr_core.pipeline.index import GivenIndex
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.selection import selection
from made_up import DIMENSIONS, EPISODE_STEPS, episodes

PRIOR_EPISODES, DEMOS, REPEATS = 3422, 10, 5


@dataclass(frozen=True)
class Blank(Source):
    """Episodes for the vectors to belong to."""

    count: int
    format = label = "blank"

    def parts(self) -> list[Part]:
        return [Part("all", str(self.count))]

    def read(self, part: Part, match: str | None) -> Iterator[Episode]:
        zeros = np.zeros((EPISODE_STEPS, 7))
        return (Episode(str(n), "", zeros, zeros, zeros, {}, "", 5.0) for n in range(self.count))


def as_in_the_paper(target: torch.Tensor, prior: torch.Tensor) -> torch.Tensor:
    def log_density(queries: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
        h = 4 * len(points) ** (-1 / (DIMENSIONS + 4))
        chol = torch.linalg.cholesky(h**2 * points.T.cov())
        q, x = (torch.linalg.solve_triangular(chol, z.T, upper=False).T for z in (queries, points))
        log_norm = chol.diag().log().sum() + math.log(len(points))
        return (torch.cdist(q, x).square() / -2).logsumexp(dim=1) - log_norm

    scores = torch.empty(len(prior))
    for rows in torch.randperm(len(prior)).split(4096):
        scores[rows] = log_density(prior[rows], target) - log_density(prior[rows], prior[rows])
    return scores.topk(len(prior) // 100).indices


def main() -> None:
    vectors, config = episodes(PRIOR_EPISODES * EPISODE_STEPS, 0), RetrievalConfig()
    tasks = [episodes(DEMOS * EPISODE_STEPS, 1, task) for task in range(REPEATS + 1)]
    with tempfile.TemporaryDirectory() as folder:
        workspace, cpu = Workspace(Path(folder)), torch.device("cpu")
        demos, prior = (
            Steps(import_sources([Blank(n)], Path(folder, str(n)))) for n in (DEMOS, PRIOR_EPISODES)
        )
        keys = [(GivenIndex.hash_of(task), GivenIndex.hash_of(vectors)) for task in tasks]
        for key, task in zip(keys, tasks, strict=True):
            (index := GivenIndex(prior, key, workspace, cpu)).copy_in(task, vectors)
        index_s, unseen = median_s(lambda: index.log_density(config), 1, warm_up=False), iter(keys)

        def new_task() -> None:
            selection(
                GivenIndex(prior, next(unseen), workspace, cpu).scores(demos, config), config, 0
            )

        ours_s = median_s(new_task, REPEATS)
    each = itertools.cycle(map(torch.from_numpy, tasks))
    theirs_s = median_s(lambda: as_in_the_paper(next(each), torch.from_numpy(vectors)), 3)
    print(f"{len(prior):,} steps, {len(demos)} of demos, {CORES} threads. p_prior: {index_s:.1f} s")
    print(f"IWR {ours_s:.3f} s, the paper's way {theirs_s:.2f} s: {theirs_s / ours_s:.0f} times")


if __name__ == "__main__":
    main()
