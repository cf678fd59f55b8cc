"""Chooses the demos for a request, and finds an existing run's demos and prior again."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from iwr_core.common.errors import IwrError, as_typed, logger, require
from iwr_core.common.progress import counted
from iwr_core.common.recorded import CORRECTIONS, holds_demos, holds_simulated
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.data.store.shard import Entry
from iwr_core.data.store.steps import Steps
from iwr_core.data.store.store import Store
from iwr_core.pipeline.runs import stores
from iwr_core.pipeline.runs.run import Demo, Recipe
from iwr_core.robot.rig import simulated_rig_names

if TYPE_CHECKING:  # It loads torch, which an evaluation's report does without.
    from iwr_core.pipeline.runs.request import Request


def demo_paths(request: "Request") -> tuple[Path, ...]:
    """Returns the paths of the demos, followed by the task's corrections if they are asked for."""
    task, workspace = request.task, request.workspace
    paths = request.demos or (_folder_of(task, workspace),)
    if not request.corrections:
        return paths
    if not task or not kept_episodes(workspace.corrections(task)):
        raise IwrError("--corrections needs a --task that has some. Record one by taking over.")
    return *paths, workspace.corrections(task)


def _folder_of(task: str | None, workspace: Workspace) -> Path:
    if not task:
        raise IwrError("Say what to learn from, with --task NAME or --demos PATH.")
    folder = workspace.demos(task)
    if not holds_demos(folder):  # Data in other formats does not say whether it is simulated.
        other = workspace.for_arm(None).demos(task)
        if holds_demos(other) and holds_simulated(other) is None:
            return other
    simulated, real = (workspace.for_arm(arm).demos(task) for arm in (True, False))
    kind = {True: "simulated ", False: "real ", None: ""}[workspace.simulated]
    how = " sim:=true" if workspace.simulated and workspace.rig.is_file() else ""
    require(
        holds_demos(folder),
        f"There are no {kind}demos in {folder}. Record some with: iwr up collect task:={task}{how}",
    )
    if workspace.simulated is None and holds_demos(simulated):
        if folder == real:
            logger.info(f"Taking the real demos, in {real}. For the simulated ones, add --sim.")
        elif workspace.rig.is_file():
            logger.info(f"Taking the simulated demos, in {simulated}, as there are no real ones.")
    return folder


def chosen_entries(request: "Request", store: Store) -> tuple[list[Entry], list[Entry]]:
    """Returns the first --num-demos of the demos with all the corrections, and those held out."""
    prefixes = f"{CORRECTIONS}/", f"{CORRECTIONS}-{max(1, len(request.demos)) + 1}/"
    corrections = [e for e in store.entries if request.corrections and e.name.startswith(prefixes)]
    demos = store.entries[: len(store.entries) - len(corrections)]
    left = len(demos) - (request.hold_out or 0)
    require(
        not request.hold_out or left >= (request.num_demos or 1),
        f"{store.label} has {counted(len(demos), 'demo')}, which is too few to train on with "
        f"{as_typed('hold_out', request.hold_out)}. Record more, or hold out fewer.",
    )
    count = request.num_demos or max(1, left)
    require(
        count <= len(demos),
        f"{counted(count, 'demo')} {'was' if count == 1 else 'were'} asked for, but {store.label} "
        f"has {len(demos)}. Record more.",
    )
    names = simulated_rig_names(request.workspace)
    alike = [e for e in corrections if (e.rig in names) == (demos[0].rig in names)]
    if others := [entry.name for entry in corrections if entry not in alike]:
        where = "on a real arm" if demos[0].rig in names else "in the simulator"
        logger.warning(f"left out {', '.join(others)}, made {where}, unlike the demos.")
    require(
        alike or not request.corrections,
        "None of the task's corrections can be trained on. Leave out --corrections.",
    )
    entries = demos[:count] + alike
    rigs = sorted({entry.rig for entry in entries})
    require(len(rigs) == 1, f"The demos come from several rigs: {', '.join(rigs)}. Keep one rig's.")
    return entries, demos[left:]


class Data(NamedTuple):
    demos: Steps
    prior: Steps | None


def data_of(recipe: Recipe, workspace: Workspace) -> Data:
    prior = prior_steps(recipe, workspace)  # It comes first, as the demos may be converted to it.
    return Data(demo_steps(recipe, workspace), prior)


def prior_steps(recipe: Recipe, workspace: Workspace) -> Steps | None:
    if (name := recipe.prior) is None:
        return None
    option, all_cameras = as_typed("prior"), recipe.preset.needs_all_cameras
    return Steps(stores.find_store(name.fingerprint, name.label, option, workspace, all_cameras))


def demo_steps(recipe: Recipe, workspace: Workspace) -> Steps:
    """Finds the run's demos by their content, even if other demos have been added since."""
    lacking = [demo.name for demo in recipe.demos]
    for store in _candidate_stores(recipe, workspace):
        found = _found_in(store, recipe)
        if len(found) == len(recipe.demos):
            return Steps(store, [found[demo] for demo in recipe.demos])
        lacking = min(lacking, [demo.name for demo in recipe.demos if demo not in found], key=len)
    raise IwrError(
        f"Of the run's demos from {recipe.demo_store.label!r}, {', '.join(lacking[:3])}"
        f"{' and more' * (len(lacking) > 3)} cannot be found: moved, changed or discarded since. "
        "Restore them, or say where they are with --demos, or make a new run."
    )


def note_data(
    recipe: Recipe, demos: Sequence[Path], prior: Sequence[Path], workspace: Workspace
) -> None:
    """Records in the workspace the paths to which a run's demos or prior have moved."""
    if prior and recipe.prior:
        paths = stores.prior_paths(prior, workspace)
        store = stores.as_store(paths, workspace, recipe.preset.needs_all_cameras)
        require(
            store.fingerprint == recipe.prior.fingerprint,
            f"{store.label} differs from the run's prior, {recipe.prior.label!r}. "
            f"Check {as_typed('prior')}, or make a new run.",
        )
        stores.note_sources(store.fingerprint, paths, workspace)
    versions = _versions(recipe, demos, workspace) if demos else ()
    if any(len(_found_in(store, recipe)) == len(recipe.demos) for store in versions):
        stores.note_sources(recipe.demo_store.fingerprint, demos, workspace)


def _found_in(store: Store, recipe: Recipe) -> dict[Demo, Entry]:
    """Matches demos by hash. A name can change on import, so it only tells copies apart."""
    left, found = defaultdict[str, list[Entry]](list), {}
    for entry in store.entries:
        left[entry.digest].append(entry)
    for by_name in (True, False):
        for demo in recipe.demos:
            alike = [e for e in left[demo.digest] if e.name == demo.name or not by_name]
            if alike and demo not in found:
                found[demo] = alike[0]
                left[demo.digest].remove(alike[0])
    return found


def _candidate_stores(recipe: Recipe, workspace: Workspace) -> Iterator[Store]:
    """Yields stores that may hold the run's demos. Those that need no importing come first."""
    name = recipe.demo_store
    if store := stores.known_store(name.fingerprint, workspace):
        yield store
    yield from (store for store in stores.cached_demos(workspace) if store.label == name.label)
    if paths := stores.noted_sources(name.fingerprint, workspace):
        with contextlib.suppress(IwrError):
            yield from _versions(recipe, paths, workspace)
    corrected = name.label.endswith(f" + {CORRECTIONS}")
    for arm in (False, True):
        with contextlib.suppress(IwrError):  # The run's task may be a label that names no folder.
            folder = workspace.for_arm(arm).demos(recipe.task)
            yield from _versions(recipe, [folder, *[folder / CORRECTIONS] * corrected], workspace)


def _versions(recipe: Recipe, paths: Sequence[Path], workspace: Workspace) -> Iterator[Store]:
    """Yields the demos as they are, and then converted to the conventions of the run's prior."""
    yield (store := stores.as_demos(paths, workspace, recipe.preset.needs_all_cameras))
    if prior := prior_steps(recipe, workspace):
        yield stores.converted_for(store, prior.store, workspace)
