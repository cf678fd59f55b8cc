"""From a request to a run's folder and its recipe. A run that has trained is never overwritten."""

import dataclasses
import datetime
import json
import logging
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from iwr_core.common.config import essentials
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, digest, locked, visible
from iwr_core.common.workspace import Workspace, check_name, start_of_name
from iwr_core.data.recorder import kept_episodes
from iwr_core.data.steps import Steps
from iwr_core.data.store import Store
from iwr_core.embeddings.config import GIVEN
from iwr_core.embeddings.given import read_given
from iwr_core.learning.loop import RESUME_FILE
from iwr_core.pipeline.index import GivenIndex
from iwr_core.pipeline.preset import Preset, changed
from iwr_core.pipeline.request import Request
from iwr_core.pipeline.runs import (
    INIT_FOLDER,
    REPORT_FILE,
    RUN_FILE,
    SELECTION_FILE,
    SHEET_FILE,
    Demo,
    Recipe,
    Run,
    StoreName,
    find_run,
)
from iwr_core.pipeline.stores import agreeing, as_store, find_store, prior_paths
from iwr_core.policy.checkpoint import ABOUT_FILE, WEIGHTS_FILE, Checkpoint
from iwr_core.retrieval.config import NO_RETRIEVAL
from iwr_core.robot.observation import MAIN

logger = logging.getLogger(__name__)


def plan_run(request: Request) -> Run:
    recipe, workspace = make_recipe(request), request.workspace
    run = record(request.out or workspace.runs / _run_name(request.name, recipe), recipe)
    if request.init and not run.finished:  # Copied in, so that the run can be trained elsewhere.
        for name in (WEIGHTS_FILE, ABOUT_FILE):
            with atomic(run.path / INIT_FOLDER / name) as draft:
                shutil.copyfile(find_run(request.init, None, workspace) / name, draft)
    return run


def plan_again(name: str, request: Request) -> Run:
    """A run that is there, with the request's cap on its steps, and word of where its data lie."""
    workspace = request.workspace
    run = Run.read(find_run(name, None, workspace))
    preset, all_cameras = run.recipe.preset, run.recipe.preset.needs_all_cameras
    if request.prior:  # Now the workspace knows them.
        as_store(prior_paths(request.prior, workspace), workspace, all_cameras)
    if request.demos:
        demos = as_store(request.demos, workspace, all_cameras)
        if known := run.recipe.prior:
            agreeing(
                demos, find_store(known.fingerprint, known.label, "--prior", workspace), workspace
            )
    policy = changed(preset.policy, training=preset.policy.training.capped(request.steps))
    preset = dataclasses.replace(preset, policy=policy)
    return record(run.path, dataclasses.replace(run.recipe, preset=preset))


def make_recipe(request: Request) -> Recipe:
    workspace, preset = request.workspace, request.settings()
    demo_paths = request.demos or (_demos_of(request.task, workspace),)
    priors = prior_paths(request.prior, workspace, preset.retrieval.rule != NO_RETRIEVAL)
    if request.corrections:
        demo_paths = (*demo_paths, _corrections_of(request.task, workspace))
    all_cameras = preset.needs_all_cameras
    demos = as_store(demo_paths, workspace, all_cameras)
    prior = as_store(priors, workspace, all_cameras) if priors else None
    demos = agreeing(demos, prior, workspace) if prior else demos
    preset = fitted(preset, demos)
    count = request.num_demos or len(demos.entries)
    require(
        count <= len(demos.entries),
        f"{count} demos were asked for, but {demos.label} has {len(demos.entries)}. Record more.",
    )
    entries = demos.entries[:count]
    rigs = sorted({entry.rig for entry in entries})
    require(len(rigs) == 1, f"The demos come from several rigs: {', '.join(rigs)}. Keep one rig's.")
    init = Checkpoint.read(find_run(request.init, None, workspace)) if request.init else None
    if init:
        require(
            (init.label_kind, init.scaling.sizes)
            == (demos.label_kind, Steps(demos, entries).sizes),
            f"{request.init} learned from states or actions of another kind. Leave out --init.",
        )
    recipe = Recipe(
        task=check_name("task", request.task) if request.task else demos.label,
        seed=request.seed,
        preset=preset,
        demo_store=_name(demos),
        demos=tuple(Demo(name=entry.name, digest=entry.digest) for entry in entries),
        prior=_name(prior) if prior else None,
        init=init.weights if init else None,
    )
    _check_cameras(recipe, demos, prior)
    if not (request.vectors and recipe.embeds and prior):
        return recipe
    steps = sum(entry.steps for entry in entries)
    hashes = _take_vectors(request, Steps(demos), steps, Steps(prior))
    return dataclasses.replace(recipe, vectors=hashes)


def fitted(preset: Preset, store: Store) -> Preset:
    """The preset with no camera, if the data has none."""
    if any(entry.cameras for entry in store.entries):
        return preset
    if preset.policy.cameras:
        logger.info(f"{store.label} has no camera, so the state alone is learned from.")
    return dataclasses.replace(
        preset,
        embedding=changed(preset.embedding, cameras=()),
        policy=changed(preset.policy, cameras=()),
    )


def _check_cameras(recipe: Recipe, demos: Store, prior: Store | None) -> None:
    preset, learned = recipe.preset, recipe.embeds and recipe.preset.embedding.name != GIVEN
    for camera in dict.fromkeys(preset.policy.cameras + preset.embedding.cameras * learned):
        lacking = [e.name for e in demos.entries[: len(recipe.demos)] if camera not in e.cameras]
        require(
            not lacking,
            f"The camera {camera!r} is not in the demos {', '.join(lacking[:3])}. Import them with "
            "--all-cameras, or name the cameras that they have, with --cameras or in the preset.",
        )
        if prior and not any(camera in entry.cameras for entry in prior.entries):
            require(
                camera != MAIN or not recipe.retrieves,
                f"{prior.label} has no camera, and the demos have. Add: --cameras none",
            )
            logger.warning(f"the prior has no camera {camera!r}, so its steps show black there.")


def _take_vectors(request: Request, demos: Steps, used_steps: int, prior: Steps) -> tuple[str, str]:
    own, others = (
        read_given(path).ordered_as(steps)
        for path, steps in zip(request.vectors, (demos, prior), strict=True)
    )
    require(
        own.shape[1] == others.shape[1],
        f"{request.vectors[0]} has {own.shape[1]} columns and {request.vectors[1]} has "
        f"{others.shape[1]}. Embed both with one encoder.",
    )
    own = np.ascontiguousarray(own[:used_steps])
    hashes = GivenIndex.hash_of(own), GivenIndex.hash_of(others)
    GivenIndex(prior, hashes, request.workspace, torch.device("cpu")).copy_in(own, others)
    return hashes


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
    task = start_of_name(recipe.task)  # It may be a store's label.
    return f"{task}-{recipe.method}-{digest(essentials(recipe))[:6]}"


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
        for name in (SELECTION_FILE, SHEET_FILE, REPORT_FILE):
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


class Data(NamedTuple):
    demos: Steps
    prior: Steps | None


def data_of(recipe: Recipe, workspace: Workspace) -> Data:
    return Data(demo_steps(recipe, workspace), prior_steps(recipe, workspace))
