"""Scoring every step of the prior against the demos, and keeping the best."""

import logging

import numpy as np

from iwr_core.common.progress import counted, warnings_heard
from iwr_core.common.workspace import Workspace
from iwr_core.data.steps import Steps
from iwr_core.learning import team
from iwr_core.learning.device import Compute
from iwr_core.pipeline.index import GivenIndex, Index, LearnedIndex
from iwr_core.pipeline.plan import Data
from iwr_core.pipeline.runs import REPORT_FILE, SELECTION_FILE, SHEET_FILE, Recipe, Run
from iwr_core.pipeline.selection_file import read_kept, write_selection
from iwr_core.reports.findings import Retrieval, Vectors
from iwr_core.reports.retrieval import write_report
from iwr_core.reports.sheet import write_sheet
from iwr_core.retrieval import rules
from iwr_core.retrieval.relevance import Relevance
from iwr_core.retrieval.selection import selection

logger = logging.getLogger(__name__)


def index_of(recipe: Recipe, prior: Steps, workspace: Workspace, compute: Compute) -> Index:
    if recipe.vectors:
        return GivenIndex(prior, recipe.vectors, workspace, compute.device)
    return LearnedIndex(prior, recipe.preset.embedding, workspace, compute)


def retrieve(
    run: Run, data: Data, workspace: Workspace, compute: Compute, labels: Relevance | None = None
) -> None:
    """Writes the run's selection and its report, unless they are there or the run keeps nothing.

    With labels the report is written anew, since they are no part of the run.
    """
    recipe, config, (demos, prior) = run.recipe, run.recipe.preset.retrieval, data
    selected = team.exists(run.path / SELECTION_FILE)
    reported = team.exists(run.path / REPORT_FILE) and not labels
    if prior is None or not recipe.retrieves or (selected and reported):
        return
    with team.locked(run.path):
        index = index_of(recipe, prior, workspace, compute) if recipe.embeds else None
        with warnings_heard() as heard:
            scores = (
                index.scores(demos, config)
                if index
                else rules.baseline(len(prior), config, recipe.seed)
            )
        vectors = None
        if index:
            clouds = rules.RULES[config.rule].compared(index.embed(demos), index.vectors)
            vectors = Vectors(*clouds, compute.device)
        columns = selection(scores, config, recipe.seed)
        if selected:  # The report is of what training takes, which the user may have edited.
            copies = np.bincount(read_kept(run.path / SELECTION_FILE, prior), minlength=len(prior))
            columns |= {"kept": copies > 0, "copies": copies}
        kept = columns["kept"]
        episodes = counted(len(np.unique(prior.episode[kept])), "episode")
        logger.info(
            f"Kept {kept.sum():,} of {len(prior):,} prior steps ({kept.mean():.1%}), from "
            f"{episodes}, for {len(demos):,} steps of demos."
        )

        def write() -> None:
            if not selected:
                write_selection(
                    run.path / SELECTION_FILE, prior, columns, index.name if index else None
                )
            if demos.frame(0):
                write_sheet(run.path / SHEET_FILE, demos, prior, columns["score"], kept)
            retrieval = Retrieval(demos, prior, config, columns, vectors, labels)
            write_report(run.path / REPORT_FILE, retrieval, recipe.task, recipe.method, heard)

        team.by_leader(write)
