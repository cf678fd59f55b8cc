"""How two runs differ."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from iwr_core.cli.workspace.scores import tallies, weights_of
from iwr_core.cli.workspace.status import score_text, scores_of
from iwr_core.common.config import flattened
from iwr_core.common.errors import IwrError
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.runs.run import SELECTION_FILE, Run, named_run


def differences(
    names: Sequence[str], workspace: Workspace
) -> tuple[list[str], dict[str, list[Any]]]:
    """Returns the runs' names, and the two values of everything in which they differ."""
    runs, evaluations = [Run.read(named_run(n, workspace)) for n in names], list(tallies(workspace))
    sides, selections = [], list(map(_kept, runs))
    for run, other, kept, others in zip(
        runs, runs[::-1], selections, selections[::-1], strict=True
    ):
        recipe, theirs = dataclasses.asdict(run.recipe), {d.digest for d in other.recipe.demos}
        del recipe["demo_store"], recipe["demos"]
        side: dict[str, Any] = dict(flattened(recipe)) | {"demos": len(run.recipe.demos)}
        own = [demo.name for demo in run.recipe.demos if demo.digest not in theirs]
        side["demos that the other lacks"] = own or None
        side["kept steps"] = int(kept.sum())
        if run.recipe.prior == other.recipe.prior and len(kept) == len(others):
            side["kept steps that the other lacks"] = int((kept & ~others).sum()) or None
        side["trained"] = run.finished
        side["scores"] = score_text(scores_of(weights_of(run.path), evaluations)) or None
        sides.append(side)
    pairs = {key: [side.get(key) for side in sides] for key in sides[0] | sides[1]}
    found = {k: [a, b] for k, (a, b) in pairs.items() if a != b or (a and "lacks" in k)}
    return [run.name for run in runs], found


def _kept(run: Run) -> np.ndarray:
    if not (path := run.path / SELECTION_FILE).is_file():
        return np.zeros(0, bool)
    try:
        return np.array(pq.read_table(path, columns=["kept"])["kept"], bool)
    except (pa.ArrowException, OSError) as error:
        raise IwrError(f"{path} is damaged ({error}). Restore it from a copy.") from None
