"""Turns a request into a recipe, and into the run's folder that records it."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iwr_core.common.errors import IwrError, as_typed, logger, require
from iwr_core.common.files import digest, folder_for
from iwr_core.common.workspace import check_name, start_of_name
from iwr_core.data.importing.comparison import leak_between
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.learners.checkpoint import Checkpoint, copy_checkpoint
from iwr_core.learners.network.base import BasePolicy
from iwr_core.learning import distributed
from iwr_core.pipeline.encoder import Encoder
from iwr_core.pipeline.index import GivenIndex
from iwr_core.pipeline.runs import stores
from iwr_core.pipeline.runs.demos import chosen_entries, data_of, demo_paths, note_data
from iwr_core.pipeline.runs.folder import copy_identical_run, opened
from iwr_core.pipeline.runs.held_out import note_held_out
from iwr_core.pipeline.runs.preset import Preset, changed
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import (
    INIT_FOLDER,
    RUN_FILE,
    Demo,
    Recipe,
    Run,
    StoreName,
    named_run,
)
from iwr_core.pipeline.runs.scoring import Scoring, find_task
from iwr_core.retrieval.config import NO_RETRIEVAL
from iwr_core.retrieval.embeddings.config import GIVEN
from iwr_core.retrieval.embeddings.given import read_given
from iwr_core.retrieval.selection import check_count
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rig import simulated_rig_names

_HOLD_OUT = (
    "A score would not be that of a new task. To hold it out, use `iwr import --exclude TEXT`."
)


@contextlib.contextmanager
def planned_run(request: Request) -> Iterator[Run]:
    """Writes the request's run, and keeps other processes out of it until the block ends."""

    def plan() -> Run:
        planned, workspace = _plan(request), request.workspace
        path = _path_of(request, planned.recipe)
        run = lock.enter_context(opened(path, planned.recipe, workspace))
        if planned.held_out:
            note_held_out(run, planned.held_out)
        if not run.finished:
            _scoring_of(request, planned).write(run.path)
        if request.init and not run.finished:  # With a copy, the run can be trained elsewhere.
            copy_checkpoint(named_run(request.init, workspace), run.path / INIT_FOLDER)
        return run

    with contextlib.ExitStack() as lock:
        yield distributed.on_rank_zero(plan)


@contextlib.contextmanager
def reopened_run(name: str, request: Request) -> Iterator[Run]:
    """The same for an existing run, with the request's cap on its steps and its data's paths."""

    def reopen() -> Run:
        workspace = request.workspace
        run = Run.read(named_run(name, workspace))
        note_data(run.recipe, request.demos, request.prior, workspace)
        preset = run.recipe.preset
        policy = changed(preset.policy, training=preset.policy.training.capped(request.steps))
        recipe = dataclasses.replace(run.recipe, preset=dataclasses.replace(preset, policy=policy))
        run = lock.enter_context(opened(run.path, recipe, workspace))
        if not (run.finished or copy_identical_run(run, workspace)):
            require(
                not recipe.init or (run.path / INIT_FOLDER).is_dir(),
                f"{run.name} is fine-tuned from another run. Run its `iwr teach --init` again.",
            )
            data_of(recipe, workspace)  # If data must be imported again, rank 0 does it here.
        return run

    with contextlib.ExitStack() as lock:
        yield distributed.on_rank_zero(reopen)


def make_recipe(request: Request) -> Recipe:
    return _plan(request).recipe


def is_trained(request: Request) -> bool:
    recipe = make_recipe(request)
    if not ((path := _path_of(request, recipe)) / RUN_FILE).is_file():
        return False
    return (run := Run.read(path)).finished and not run.recipe.differences(recipe)


class _Planned(NamedTuple):
    recipe: Recipe
    held_out: tuple[Demo, ...]
    leak: str | None


def _scoring_of(request: Request, planned: _Planned) -> Scoring:
    """A fine-tuned run has also seen all that the run before it saw."""
    workspace = request.workspace
    scenes = set[str]().union(*map(planned.recipe.scenes_in, demo_paths(request)))
    earlier = [named_run(request.init, workspace)] if request.init else []
    task = find_task(request.task_file or planned.recipe.task, earlier, workspace)
    leak = planned.leak
    for before in filter(None, map(Scoring.of, earlier)):
        scenes, leak = scenes | {*before.scenes}, leak or before.leak
    return Scoring(task=task, scenes=tuple(sorted(scenes)), leak=leak)


def _named(entries: list[Entry]) -> tuple[Demo, ...]:
    return tuple(Demo(name=entry.name, digest=entry.digest) for entry in entries)


def _plan(request: Request) -> _Planned:
    workspace, preset, paths = request.workspace, request.settings(), demo_paths(request)
    require(
        preset.policy.learner.takes_a_prior or preset.retrieval.rule == NO_RETRIEVAL,
        f"The learner {preset.policy.learner.name} learns from the demos alone, so the rule "
        f"{preset.retrieval.rule} would change nothing. Use another learner.",
    )
    request.warn_of_unused_amount(preset.retrieval.rule)
    demos = stores.as_demos(paths, workspace, preset.needs_all_cameras)
    demos, prior = _with_prior(request, preset, demos)
    if request.demos:
        stores.note_sources(demos.fingerprint, paths, workspace)
    entries, held_out = chosen_entries(request, demos)
    request = _with_learner(request, chosen := Steps(demos, entries))
    preset = adapted_to(request.settings(), demos)
    if not request.rule and (request.resample or request.threshold is not None):
        logger.info(f"The steps are chosen by the weights of the rule {preset.retrieval.rule}.")
    init = Checkpoint.read(named_run(request.init, workspace)) if request.init else None
    if init:
        require(
            (init.label_kind, init.sizes) == (demos.label_kind, chosen.sizes),
            f"{request.init} learned from other states or actions. Leave out {as_typed('init')}.",
        )
    recipe = Recipe(
        task=check_name("task", request.task) if request.task else demos.label,
        seed=request.seed,
        preset=preset,
        learner_version=preset.policy.learner.version,
        demo_store=StoreName(label=demos.label, fingerprint=demos.fingerprint),
        demos=_named(entries),
        prior=StoreName(label=prior.label, fingerprint=prior.fingerprint) if prior else None,
        init=init.weights if init else None,
    )
    _check_cameras(recipe, entries, prior)
    leak = None
    if prior and recipe.retrieves:
        leak = leak_between(chosen, steps := Steps(prior))
        check_count(preset.retrieval, len(steps))
    if leak:
        logger.warning(f"{leak}. {_HOLD_OUT}")
    if reason := recipe.learner.why_unsuited(chosen):
        raise IwrError(
            f"The learner {recipe.learner.name} cannot learn from these demos: {reason}. Use "
            "another learner."
        )
    for warning in recipe.learner.warnings(chosen):
        logger.warning(warning)
    if prior and recipe.embeds and request.vectors:
        hashes = _take_vectors(request, Steps(demos), entries, Steps(prior))
        recipe = dataclasses.replace(recipe, vectors=hashes)
    if prior and request.steps:
        recipe = _with_what_is_trained(recipe, request, Steps(prior))
    return _Planned(recipe, _named(held_out), leak)


def _with_learner(request: Request, demos: Steps) -> Request:
    """A named run keeps its learner."""
    if (
        (path := _named_path(request))
        and (path / RUN_FILE).is_file()
        and not request.names_a_learner
    ):
        request = dataclasses.replace(request, learner=Run.read(path).recipe.learner.name)
    has_camera = any(entry.cameras for entry in demos.entries)
    return request.suited_to(demos.store.label_kind == LABEL_KIND, has_camera, demos)


def _with_prior(request: Request, preset: Preset, demos: Store) -> tuple[Store, Store | None]:
    """Returns the demos, converted to the prior's conventions if they differ, and the prior."""
    names = simulated_rig_names(request.workspace)
    workspace = request.workspace.for_arm(demos.entries[0].rig in names)
    retrieves = preset.retrieval.rule != NO_RETRIEVAL
    try:
        paths = stores.prior_paths(request.prior, workspace)
        prior = stores.as_store(paths, workspace, preset.needs_all_cameras)
        demos = stores.converted_for(demos, prior, workspace)
    except IwrError:
        if retrieves or request.prior:
            raise
        return demos, None  # Without retrieval the prior is optional, and only sets the scaling.
    if request.prior:
        stores.note_sources(prior.fingerprint, paths, workspace)
    elif retrieves and prior.entries[0].rig in names and not workspace.simulated:
        logger.warning(
            f"the only prior, {paths[0].name}, is simulated, and the demos are not. Import a real "
            f"one with `iwr import`, or name this one with {as_typed('prior')}."
        )
    return demos, prior


def _with_what_is_trained(recipe: Recipe, request: Request, prior: Steps) -> Recipe:
    """Lifts the cap of --steps from the encoder and the base policy, if they are fully trained."""
    there, workspace = _path_of(request, recipe), request.workspace
    if (there / RUN_FILE).is_file() and not Run.read(there).recipe.differences(recipe):
        return recipe  # A run that began before they existed resumes unchanged.
    preset, uncapped = recipe.preset, dataclasses.replace(request, steps=None).settings()
    embedding = changed(preset.embedding, training=uncapped.embedding.training)
    is_capped = recipe.embeds and not recipe.vectors and embedding != preset.embedding
    if is_capped and Encoder(prior, embedding, workspace, request.compute()).trained:
        logger.info(f"The encoder is trained already, so {as_typed('steps')} caps only the policy.")
        preset = dataclasses.replace(preset, embedding=embedding)
    if (pretraining := uncapped.policy.pretraining) and pretraining != preset.policy.pretraining:
        policy = preset.policy.with_pretraining(pretraining)
        if BasePolicy(prior, policy, workspace).trained:
            preset = dataclasses.replace(preset, policy=policy)
    return dataclasses.replace(recipe, preset=preset)


def adapted_to(preset: Preset, store: Store) -> Preset:
    """Returns the preset without its cameras, if the data has no camera."""
    if any(entry.cameras for entry in store.entries):
        return preset
    if preset.policy.cameras:
        logger.info(f"{store.label} has no camera, so the policy learns from the state alone.")
    embedding, policy = changed(preset.embedding, cameras=()), changed(preset.policy, cameras=())
    return dataclasses.replace(preset, embedding=embedding, policy=policy)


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
                f"{prior.label} has no camera, but the demos have one. Add: --cameras none",
            )
            logger.warning(f"the prior has no camera {camera!r}, so black frames take its place.")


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


def _named_path(request: Request) -> Path | None:
    named = request.workspace.runs / check_name("run", request.name) if request.name else None
    return request.out or named


def _path_of(request: Request, recipe: Recipe) -> Path:
    """By default the same recipe gets the same folder, so that the same command resumes."""
    if path := _named_path(request):
        return path
    stem = request.stem or f"{start_of_name(recipe.task)}-{recipe.method}"  # It may be any label.
    name_hash, runs = digest(dataclasses.asdict(recipe))[:6], request.workspace.runs
    return folder_for(runs, stem, name_hash, lambda path: Run.read(path).recipe == recipe)
