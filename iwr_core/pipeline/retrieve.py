"""Scoring every step of the prior against the demos, and keeping the best."""

import logging

import numpy as np
import torch

from iwr_core.common.files import digest, locked
from iwr_core.common.workspace import Workspace
from iwr_core.data.steps import Steps
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.pipeline.index import Index
from iwr_core.pipeline.plan import demo_steps, prior_steps
from iwr_core.pipeline.runs import SELECTION_FILE, SHEET_FILE, Run
from iwr_core.pipeline.selection_file import write_selection
from iwr_core.reports.sheet import write_sheet
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.kde import target_log_density
from iwr_core.retrieval.rules import RULES, Evidence
from iwr_core.retrieval.selection import select

logger = logging.getLogger(__name__)


def retrieve(run: Run, workspace: Workspace, device: torch.device) -> None:
    """Writes the run's selection and its sheet, unless they are there or the run keeps nothing."""
    recipe, config = run.recipe, run.recipe.preset.retrieval
    if not recipe.retrieves or (run.path / SELECTION_FILE).is_file():
        return
    demos, prior = demo_steps(recipe, workspace), prior_steps(recipe, workspace)
    assert prior is not None  # A recipe that retrieves has a prior.
    with locked(run.path):
        index = Index(prior, recipe.preset.embedding, workspace, device)
        columns = _scores(index, demos, config, device)
        kept = select(columns["score"], config)
        write_sheet(run.path / SHEET_FILE, demos, prior, columns["score"], kept)
        write_selection(run.path / SELECTION_FILE, prior, columns | {"kept": kept}, index.name)
    episodes = len(np.unique(prior.episode[kept]))
    logger.info(
        f"Kept {kept.sum():,} of {len(prior):,} prior steps ({kept.mean():.1%}), from {episodes:,} "
        f"episodes, for {len(demos):,} steps of demos."
    )


def _scores(
    index: Index, demos: Steps, config: RetrievalConfig, device: torch.device
) -> dict[str, np.ndarray]:
    """They are kept with the index, so that another fraction or threshold computes nothing."""
    key = digest([demos.fingerprint, config.rule, config.bandwidth])
    path = index.path / "scores" / f"{key}.safetensors"
    names = ("log_p_target", "log_p_prior", "score")
    if path.is_file():
        logger.info("Reusing the scores of these demos against this prior.")
    else:
        log_p_prior, target = index.log_density(config.bandwidth), index.embed(demos)
        log_p_target = target_log_density(target, index.vectors, config.bandwidth, device)
        score = RULES[config.rule](
            Evidence(target, index.vectors, log_p_target, log_p_prior, device)
        )
        columns = zip(names, (log_p_target, log_p_prior, score), strict=True)
        save_tensors(path, {name: torch.tensor(column) for name, column in columns})
    tensors, _ = load_tensors(path)
    return {name: tensors[name].numpy() for name in names}
