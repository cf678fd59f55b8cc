"""All that each stored file holds, as plain values, read as the product reads it."""

import zlib
from pathlib import Path

import numpy as np

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.bag import Bag
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.pipeline.retrieve import index_of
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import Run
from iwr_core.pipeline.runs.selection_file import read_kept

RUN = Path("runs/first")


def episodes(path):
    found = [
        {
            "about": [e.name, e.instruction, e.rig, e.rate_hz, e.action_space.kind],
            "numbers": np.hstack([e.states, e.actions, e.commands]).sum(axis=0).tolist(),
            "frames": [zlib.crc32(e.frame(step)) for step in range(len(e))],
        }
        for e in open_dataset(path)
    ]
    if len(found) < {"demos/corn": 1, "priors/small": 2}[path]:
        raise IwrError("An episode was skipped, which open_dataset says as a warning.")
    return found


def prior():
    return Steps(Store(Path("priors/small")))


def index():
    recipe, workspace = Run.read(RUN).recipe, Workspace.at()
    found = index_of(
        recipe, steps := prior(), workspace, Request(workspace=workspace, device="cpu").compute()
    )
    if not found.encoder.trained:
        raise IwrError("The index was passed over, which is said as a warning.")
    return {
        "stored": found.vectors.points.sum(axis=0).tolist(),
        "embedded": found.encoder.embed(steps).sum(axis=0).tolist(),
        "density": found.log_density(recipe.preset.retrieval).tolist(),
    }


def run():
    recipe = (found := Run.read(RUN)).recipe
    return [found.created, recipe.task, recipe.method, recipe.seed, *map(vars, recipe.demos)]


def policy():
    image = np.arange(32 * 32 * 3, dtype=np.uint8).reshape(32, 32, 3)
    return load_policy(RUN, "cpu").predict([image], [[0.3, 0, 0.15, 0, 0, 0, 1]]).tolist()


def trials():
    (folder,) = Folder.all_in(Workspace.at())
    log = TrialLog(folder.log)
    return {
        "plan": [log.plan.task.instruction, log.plan.trials],
        "names": [[key, *vars(one).values()] for key, one in folder.identities().items()],
        "verdicts": [
            [v.label, v.reached, v.failure, v.note] for t in log.trials.values() for v in t.verdicts
        ],
        "recorded": Bag(folder.recording("001")).instruction,
    }


def rows():
    held = [dict(vars(row)) for row in read_rows(Path("sweeps/grid/results.csv"))]
    assert {row.pop("coverage") for row in held} == {None}  # Version 2 added it.
    assert {row.pop("note") for row in held} == {""}  # Version 3 added it.
    return held


READERS = {  # The files, and what reads them.
    "recording": ("demos/corn/*", lambda: episodes("demos/corn")),
    "store": ("priors/small/*", lambda: episodes("priors/small")),
    "index": ("indexes/*/*.*", index),
    "run": ("runs/first/run.json", run),
    "selection": (
        "runs/first/*.parquet",
        lambda: read_kept(RUN / "selection.parquet", prior()).tolist(),
    ),
    "checkpoint": ("runs/first/policy.*", policy),
    "trials": ("evaluations/*/*.json*", trials),
    "rows": ("sweeps/grid/*", rows),
}
