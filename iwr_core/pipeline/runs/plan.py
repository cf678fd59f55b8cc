"""From a request to a run's folder and its recipe."""

import dataclasses
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.config import essentials
from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import atomic, digest
from iwr_core.common.workspace import Workspace, check_name, start_of_name
from iwr_core.data.shard import Entry
from iwr_core.data.steps import Steps
from iwr_core.data.store import Store
from iwr_core.embeddings.config import GIVEN
from iwr_core.embeddings.given import read_given
from iwr_core.pipeline import stores
from iwr_core.pipeline.arms import simulators_names
from iwr_core.pipeline.demos import (
    chosen_entries,
    demo_paths,
    demo_steps,
    holds_demos_of,
    prior_store,
    read_as_for,
)
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.index import GivenIndex
from iwr_core.pipeline.preset import Preset, changed
from iwr_core.pipeline.request import Request
from iwr_core.pipeline.run_folder import copy_twin, record
from iwr_core.pipeline.runs import INIT_FOLDER, RUN_FILE, Demo, Recipe, Run, StoreName, named_run
from iwr_core.policy.checkpoint import ABOUT_FILE, WEIGHTS_FILE, Checkpoint
from iwr_core.retrieval.config import NO_RETRIEVAL
from iwr_core.robot.observation import MAIN

logger = logging.getLogger(__name__)


def plan_run(request: Request) -> Run:
    recipe, workspace = make_recipe(request), request.workspace
    run = record(_path_of(request, recipe), recipe)
    if request.init and not run.finished:  # Copied in, so that the run can be trained elsewhere.
        for name in (WEIGHTS_FILE, ABOUT_FILE):
            with atomic(run.path / INIT_FOLDER / name) as draft:
                shutil.copyfile(named_run(request.init, workspace) / name, draft)
    return run


def plan_again(name: str, request: Request) -> Run:
    """A run that is there, with the request's cap on its steps, and word of where its data lie."""
    workspace = request.workspace
    run = Run.read(named_run(name, workspace))
    note_data(run.recipe, request.demos, request.prior, workspace)
    preset = run.recipe.preset
    policy = changed(preset.policy, training=preset.policy.training.capped(request.steps))
    recipe = dataclasses.replace(run.recipe, preset=dataclasses.replace(preset, policy=policy))
    run = record(run.path, recipe)
    if not (run.finished or copy_twin(run, workspace)):
        data_of(recipe, workspace)  # What must be imported again is imported by one process.
    return run


def note_data(
    recipe: Recipe, demos: Sequence[Path], prior: Sequence[Path], workspace: Workspace
) -> None:
    """Tells the workspace where a run's data now lie."""
    if prior and recipe.prior:
        paths = stores.prior_paths(prior, workspace)
        store = stores.as_store(paths, workspace, recipe.preset.needs_all_cameras)
        require(
            store.fingerprint == recipe.prior.fingerprint,
            f"{store.label} does not hold what the run's prior, {recipe.prior.label!r}, did. "
            "Check --prior, or make a new run.",
        )
        stores.note_sources(store.fingerprint, paths, workspace)
    if demos and any(holds_demos_of(s, recipe) for s in read_as_for(recipe, demos, workspace)):
        stores.note_sources(recipe.demo_store.fingerprint, demos, workspace)


def make_recipe(request: Request) -> Recipe:
    workspace, preset, paths = request.workspace, request.settings(), demo_paths(request)
    request.warn_of_unused_amount(preset.retrieval.rule)
    demos = stores.as_demos(paths, workspace, preset.needs_all_cameras)
    demos, prior = _with_prior(request, preset, demos)
    if request.demos:
        stores.note_sources(demos.fingerprint, paths, workspace)
    preset, entries = fitted(preset, demos), chosen_entries(request, demos)
    init = Checkpoint.read(named_run(request.init, workspace)) if request.init else None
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
    _check_cameras(recipe, entries, prior)
    if not (recipe.embeds and prior):
        return recipe
    if not request.vectors:
        return _with_whole_encoder(recipe, request, prior) if request.steps else recipe
    hashes = _take_vectors(request, Steps(demos), entries, Steps(prior))
    return dataclasses.replace(recipe, vectors=hashes)


def _with_prior(request: Request, preset: Preset, demos: Store) -> tuple[Store, Store | None]:
    """The demos as they agree with the prior, and the prior."""
    names = simulators_names(request.workspace)
    workspace = request.workspace.for_arm(demos.entries[0].rig in names)
    retrieves = preset.retrieval.rule != NO_RETRIEVAL
    try:
        paths = stores.prior_paths(request.prior, workspace)
        prior = stores.as_store(paths, workspace, preset.needs_all_cameras)
        demos = stores.agreeing(demos, prior, workspace)
    except IwrError:
        if retrieves or request.prior:
            raise
        return demos, None  # With no retrieval, a prior only lends its scaling, if it suits.
    if request.prior:
        stores.note_sources(prior.fingerprint, paths, workspace)
    elif retrieves and prior.entries[0].rig in names and not workspace.simulated:
        logger.warning(
            f"the only prior, {paths[0].name}, is simulated, and the demos are not. Import a real "
            "one with `iwr import`, or name this one with --prior."
        )
    return demos, prior


def _with_whole_encoder(recipe: Recipe, request: Request, prior: Store) -> Recipe:
    """--steps caps the training that is still to do, and not an encoder that has had all of its."""
    whole = dataclasses.replace(request, steps=None).settings().embedding
    whole = dataclasses.replace(recipe.preset.embedding, training=whole.training)
    if whole == recipe.preset.embedding:
        return recipe
    there = _path_of(request, recipe)
    if (there / RUN_FILE).is_file() and not Run.read(there).recipe.differences(recipe):
        return recipe  # The same command resumes a run that began before that encoder was there.
    if not Encoder(Steps(prior), whole, request.workspace, request.compute()).trained:
        return recipe
    logger.info("The prior's encoder is fully trained already, so --steps caps only the policy.")
    return dataclasses.replace(recipe, preset=dataclasses.replace(recipe.preset, embedding=whole))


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


def _check_cameras(recipe: Recipe, demos: list[Entry], prior: Store | None) -> None:
    preset, learned = recipe.preset, recipe.embeds and recipe.preset.embedding.name != GIVEN
    for camera in dict.fromkeys(preset.policy.cameras + preset.embedding.cameras * learned):
        lacking = [entry.name for entry in demos if camera not in entry.cameras]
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


def _take_vectors(
    request: Request, demos: Steps, used: list[Entry], prior: Steps
) -> tuple[str, str]:
    own, others = (
        read_given(path).ordered_as(steps)
        for path, steps in zip(request.vectors, (demos, prior), strict=True)
    )
    require(
        own.shape[1] == others.shape[1],
        f"{request.vectors[0]} has {own.shape[1]} columns and {request.vectors[1]} has "
        f"{others.shape[1]}. Embed both with one encoder.",
    )
    own = np.ascontiguousarray(own[np.repeat([e in used for e in demos.entries], demos.lengths)])
    hashes = GivenIndex.hash_of(own), GivenIndex.hash_of(others)
    GivenIndex(prior, hashes, request.workspace, torch.device("cpu")).copy_in(own, others)
    return hashes


def _name(store: Store) -> StoreName:
    return StoreName(label=store.label, fingerprint=store.fingerprint)


def _path_of(request: Request, recipe: Recipe) -> Path:
    """By default the same recipe gets the same name, so that the same command resumes."""
    if request.out or request.name:
        return request.out or request.workspace.runs / check_name("run", request.name or "")
    task = start_of_name(recipe.task)  # It may be a store's label.
    return request.workspace.runs / f"{task}-{recipe.method}-{digest(essentials(recipe))[:6]}"


def prior_steps(recipe: Recipe, workspace: Workspace) -> Steps | None:
    prior = prior_store(recipe, workspace)
    return Steps(prior) if prior else None


class Data(NamedTuple):
    demos: Steps
    prior: Steps | None


def data_of(recipe: Recipe, workspace: Workspace) -> Data:
    prior = prior_steps(recipe, workspace)  # First, as the demos may have to be made to agree.
    return Data(demo_steps(recipe, workspace), prior)
