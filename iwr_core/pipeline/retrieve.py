"""Scores every step of the prior against the demos, and keeps the best."""

from pathlib import Path

import numpy as np
import torch

from iwr_core.common.errors import logger, require
from iwr_core.common.progress import counted, warnings_heard
from iwr_core.common.workspace import Workspace
from iwr_core.data.store.steps import Steps
from iwr_core.learning import distributed
from iwr_core.learning.device import Compute
from iwr_core.pipeline.index import GivenIndex, Index, LearnedIndex
from iwr_core.pipeline.runs.demos import Data
from iwr_core.pipeline.runs.run import REPORT_FILE, SELECTION_FILE, SHEET_FILE, Recipe, Run
from iwr_core.pipeline.runs.scoring import Scoring
from iwr_core.pipeline.runs.selection_file import read_kept, write_selection, write_table
from iwr_core.retrieval import kde, rules
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL, RetrievalConfig
from iwr_core.retrieval.embeddings.given import read_given
from iwr_core.retrieval.relevance import Relevance
from iwr_core.retrieval.report.contact_sheet import write_sheet
from iwr_core.retrieval.report.findings import Retrieval, Vectors
from iwr_core.retrieval.report.page import write_report
from iwr_core.retrieval.selection import selection


def index_of(recipe: Recipe, prior: Steps, workspace: Workspace, compute: Compute) -> Index:
    if recipe.vectors:
        return GivenIndex(prior, recipe.vectors, workspace, compute.device)
    return LearnedIndex(prior, recipe.preset.embedding, workspace, compute)


def retrieve(
    run: Run, data: Data, workspace: Workspace, compute: Compute, labels: Relevance | None = None
) -> None:
    """Writes the run's selection and its report, unless they exist or the run does not retrieve.

    With labels, the report is always rewritten, because labels are not stored in the run.
    """
    recipe, config, (demos, prior) = run.recipe, run.recipe.preset.retrieval, data
    selected = distributed.exists(run.path / SELECTION_FILE)
    reported = distributed.exists(run.path / REPORT_FILE) and not labels
    if prior is None or not recipe.retrieves or (selected and reported):
        return
    index = index_of(recipe, prior, workspace, compute) if recipe.embeds else None
    with warnings_heard() as warnings:
        if index:
            scores = index.scores(demos, config)
        else:
            scores = rules.baseline(len(prior), config, recipe.seed)
    vectors = None
    if index:
        compared = rules.RULES[config.rule].compared(index.embed(demos), index.vectors)
        vectors = Vectors(*compared, compute.device)
    columns = selection(scores, config, recipe.seed)
    if selected:  # The report shows the file that training reads, which a user may edit.
        copies = np.bincount(read_kept(run.path / SELECTION_FILE, prior), minlength=len(prior))
        columns |= {"kept": copies > 0, "copies": copies}
    kept = columns["kept"]
    episodes = counted(len(np.unique(prior.episode[kept])), "episode")
    logger.info(
        f"Kept {kept.sum():,} of {len(prior):,} prior steps ({kept.mean():.1%}), from "
        f"{episodes}, for {len(demos):,} steps of demos."
    )
    index_name = index.name if index else None

    def write() -> None:
        if not selected:
            write_selection(run.path / SELECTION_FILE, prior, columns, index_name)
        if demos.frame(0):
            write_sheet(run.path / SHEET_FILE, demos, prior, columns["score"], kept)
        needs_the_view = recipe.learner.needs_the_view
        retrieval = Retrieval(demos, prior, config, columns, vectors, labels, needs_the_view)
        leak = [f"{scoring.leak}."] if (scoring := Scoring.of(run.path)) and scoring.leak else []
        write_report(run.path / REPORT_FILE, retrieval, recipe.task, recipe.method, leak + warnings)

    distributed.on_rank_zero(write)


def select_vectors(
    demos: Path, prior: Path, out: Path, config: RetrievalConfig, seed: int, device: torch.device
) -> np.ndarray:
    """Retrieves between two files of vectors. Writes the scores, and returns which are kept."""
    require(config.rule != NO_RETRIEVAL, f"The rule {NO_RETRIEVAL} selects nothing. Use another.")
    taken = distributed.on_rank_zero(out.exists)
    require(not taken, f"{out} is there already. Choose a new --out.")
    own, others = read_given(demos), read_given(prior)
    target, candidates = kde.checked_samples(own.vectors, others.vectors)
    if config.rule in BASELINES:
        scores = rules.baseline(candidates.count, config, seed)
    else:
        scores = rules.score(target, candidates, None, config, device)
    columns = selection(scores, config, seed)
    keys = others.keys.to_pydict() if others.keys else {}
    table = {"row": np.arange(candidates.count)} | keys | columns
    distributed.on_rank_zero(lambda: write_table(out, table))
    return columns["kept"]
