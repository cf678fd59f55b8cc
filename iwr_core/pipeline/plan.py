"""From a request to a run's folder and its recipe. A run that has trained is never overwritten."""

import dataclasses
import datetime
import json
import logging
import shutil
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, digest, locked, visible
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.data.recorder import kept_episodes
from iwr_core.data.steps import Steps
from iwr_core.data.store import Store
from iwr_core.learning.loop import RESUME_FILE
from iwr_core.pipeline.request import Request
from iwr_core.pipeline.runs import (
    INIT_FOLDER,
    RUN_FILE,
    SELECTION_FILE,
    SHEET_FILE,
    Demo,
    Recipe,
    Run,
    StoreName,
    find_run,
)
from iwr_core.pipeline.stores import as_store, find_store, prior_paths
from iwr_core.policy.checkpoint import ABOUT_FILE, WEIGHTS_FILE, Checkpoint
from iwr_core.retrieval.config import NO_RETRIEVAL

logger = logging.getLogger(__name__)


def plan_run(request: Request) -> Run:
    recipe, workspace = make_recipe(request), request.workspace
    run = record(request.out or workspace.runs / _run_name(request.name, recipe), recipe)
    if request.init and not run.finished:  # Copied in, so that the run can be trained elsewhere.
        for name in (WEIGHTS_FILE, ABOUT_FILE):
            with atomic(run.path / INIT_FOLDER / name) as draft:
                shutil.copyfile(find_run(request.init, None, workspace) / name, draft)
    return run


def make_recipe(request: Request) -> Recipe:
    workspace, preset = request.workspace, request.settings()
    demo_paths = request.demos or (_demos_of(request.task, workspace),)
    priors = prior_paths(request.prior, workspace, preset.retrieval.rule != NO_RETRIEVAL)
    if request.corrections:
        demo_paths = (*demo_paths, _corrections_of(request.task, workspace))
    cameras = preset.policy.cameras
    demos = as_store(demo_paths, workspace, all_cameras=len(cameras) > 1)
    prior = as_store(priors, workspace, all_cameras=len(cameras) > 1) if priors else None
    count = request.num_demos or len(demos.entries)
    require(
        count <= len(demos.entries),
        f"{count} demos were asked for, but {demos.label} has {len(demos.entries)}. Record more.",
    )
    entries = demos.entries[:count]
    for camera in cameras:
        lacking = [entry.name for entry in entries if camera not in entry.cameras]
        require(not lacking, f"The camera {camera!r} is not in the demos {', '.join(lacking[:3])}.")
        if prior and not any(camera in entry.cameras for entry in prior.entries):
            logger.warning(f"the prior has no camera {camera!r}, so its steps show black there.")
    rigs = sorted({entry.rig for entry in entries})
    require(len(rigs) == 1, f"The demos come from several rigs: {', '.join(rigs)}. Keep one rig's.")
    if prior and prior.entries[0].rate_hz != entries[0].rate_hz:
        raise IwrError(
            f"The demos have {entries[0].rate_hz:g} steps a second and the prior has "
            f"{prior.entries[0].rate_hz:g}. Record with the rig's step_hz at the prior's rate."
        )
    init = Checkpoint.read(find_run(request.init, None, workspace)) if request.init else None
    return Recipe(
        task=request.task or demos.label,
        seed=request.seed,
        preset=preset,
        demo_store=_name(demos),
        demos=tuple(Demo(name=entry.name, digest=entry.digest) for entry in entries),
        prior=_name(prior) if prior else None,
        init=init.weights if init else None,
    )


def _corrections_of(task: str | None, workspace: Workspace) -> Path:
    if not task or not kept_episodes(workspace.corrections(task)):
        raise IwrError("--corrections needs a --task that has some. Keep one after a take-over.")
    return workspace.corrections(task)


def _demos_of(task: str | None, workspace: Workspace) -> Path:
    if not task:
        raise IwrError("Say what to learn from, with --task NAME or --demos PATH.")
    folder = workspace.demos(task)
    require(
        visible(folder),
        f"There are no demos in {folder}. Record some with: iwr up collect task:={task}",
    )
    return folder


def _name(store: Store) -> StoreName:
    return StoreName(label=store.label, fingerprint=store.fingerprint)


def _run_name(name: str | None, recipe: Recipe) -> str:
    """By default the same recipe gets the same name, so that the same command resumes."""
    if name:
        return check_name("run", name)
    return f"{recipe.task}-{recipe.method}-{digest(dataclasses.asdict(recipe))[:6]}"


def record(path: Path, recipe: Recipe) -> Run:
    """The run at `path` with this recipe. Another recipe there is replaced only if untrained."""
    if (path / RUN_FILE).is_file():
        before = Run.read(path)
        changes = _differences(dataclasses.asdict(before.recipe), dataclasses.asdict(recipe))
        if not changes:
            return before
        require(
            not before.finished and not (path / RESUME_FILE).is_file(),
            f"{path} was trained with other settings ({'; '.join(changes[:3])}), and is never "
            "overwritten. Choose a new --out or --name.",
        )
    else:
        require(
            not path.is_dir() or not visible(path),
            f"{path} already holds other files. Choose a new or empty folder for --out.",
        )
    with locked(path):
        for name in (SELECTION_FILE, SHEET_FILE):
            (path / name).unlink(missing_ok=True)
        run = Run(path, recipe, datetime.datetime.now(datetime.timezone.utc).isoformat())
        run.write()
    return run


def _differences(before: Any, after: Any, key: str = "") -> list[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        return [d for k in before for d in _differences(before[k], after[k], f"{key}{k}.")]
    if before == after or key.endswith(".label."):  # The same data may lie under another name.
        return []
    was = json.dumps(before)
    return [f"{key[:-1]} was {was}" if len(was) <= 16 else f"other {key[:-1]}"]


def demo_steps(recipe: Recipe, workspace: Workspace) -> Steps:
    name = recipe.demo_store
    store = find_store(name.fingerprint, name.label, "--demos", workspace)
    wanted = {demo.name for demo in recipe.demos}
    return Steps(store, [entry for entry in store.entries if entry.name in wanted])


def prior_steps(recipe: Recipe, workspace: Workspace) -> Steps | None:
    if recipe.prior is None:
        return None
    return Steps(find_store(recipe.prior.fingerprint, recipe.prior.label, "--prior", workspace))
