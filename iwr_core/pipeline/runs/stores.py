"""Opens any source as a store, and finds that store again by its fingerprint.

Runs name their data by fingerprint and never by path, so that they can be moved. The cache links
each fingerprint to its store. The workspace's `sources/` records the paths that the user gave, so
that a deleted cache can be rebuilt.
"""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, as_typed, require, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.workspace import Workspace
from iwr_core.data.import_options import AmbiguousData
from iwr_core.data.importing.importer import import_sources, plan_of
from iwr_core.data.importing.reconcile import reconciled
from iwr_core.data.importing.sources import open_source
from iwr_core.data.source import Source
from iwr_core.data.store.store import MANIFEST, Store, Stores
from iwr_core.robot.rig import simulated_rig_names

SOURCES = Format("iwr-sources", 1)
_STORES, _DEMOS = "stores", "demos"  # Folders in the cache.


def as_demos(paths: Sequence[Path], workspace: Workspace, all_cameras: bool = False) -> Store:
    """Like `as_store`, but for demos, which grow: the new store replaces its older versions."""
    return _drop_older_versions(as_store(paths, workspace, all_cameras, _DEMOS), workspace)


def as_store(
    paths: Sequence[Path], workspace: Workspace, all_cameras: bool = False, kind: str = _STORES
) -> Store:
    """A single store is used in place. Anything else is imported into the cache, once."""
    sources = [_open_unambiguous(path, workspace) for path in paths]
    if len(sources) == 1 and isinstance(sources[0], Stores):
        store = sources[0].store()
    else:
        folder = workspace.cache / kind / plan_of(sources, None, all_cameras)
        title = f"Reading {sources[0].label}"
        store = import_sources(sources, folder, None, all_cameras, title, wait=True)
    return _linked(store, workspace)


def _open_unambiguous(path: Path, workspace: Workspace) -> Source:
    """Refuses a source whose layout is ambiguous, since only `iwr import` has flags for that."""
    source = open_source(path)
    try:
        if not isinstance(source, Stores):
            source.parts()
    except AmbiguousData as question:
        out = workspace.root / "stores" / Path(source.label).stem
        command = question.with_command([path], "--all-cameras", "--out", out)
        raise IwrError(f"{command}\nThen name {out} here, in place of {path}.") from None
    return source


def converted_for(demos: Store, prior: Store, workspace: Workspace) -> Store:
    """Converts the demos to the prior's rate and gripper convention, or raises if it cannot."""
    source = reconciled(demos, prior)
    if source is None:
        return demos
    folder = workspace.cache / _DEMOS / plan_of([source], None, True)
    store = import_sources([source], folder, None, True, "Reconciling the demos")
    return _drop_older_versions(_linked(store, workspace), workspace)


def _drop_older_versions(store: Store, workspace: Workspace) -> Store:
    """Removes cached stores whose episodes are all in `store`, where runs will find them."""

    def episodes(of: Store) -> set[tuple[object, ...]]:
        return {(of.label, of.action_space, e.name, e.instruction, e.digest) for e in of.entries}

    if store.path.parent == workspace.cache / _DEMOS:
        for old in cached_demos(workspace):
            if episodes(old) < episodes(store):
                with contextlib.suppress(FileNotFoundError):  # Another process was first.
                    shutil.rmtree(old.path.rename(old.path.with_name(f".{old.path.name}")))
    return store


def _readable(paths: Sequence[Path]) -> Iterator[Store]:
    for path in paths:
        with contextlib.suppress(IwrError, FileNotFoundError, NotADirectoryError):
            yield Store(path)


def cached_demos(workspace: Workspace) -> Iterator[Store]:
    return _readable(visible(workspace.cache / _DEMOS))


def _linked(store: Store, workspace: Workspace) -> Store:
    link = _link(store.fingerprint, workspace)
    link.parent.mkdir(parents=True, exist_ok=True)
    draft = link.with_name(f".{link.name}.{os.getpid()}")
    draft.symlink_to(os.path.relpath(store.path.resolve(), link.parent.resolve()))
    draft.replace(link)
    return store


def _link(fingerprint: str, workspace: Workspace) -> Path:
    return workspace.cache / "links" / fingerprint


def _priors(workspace: Workspace) -> list[Path]:
    return [path for path in visible(workspace.priors) if (path / MANIFEST).is_file()]


def _prior_path(path: Path, workspace: Workspace) -> Path:
    if not path.exists() and (workspace.priors / path).exists():
        return workspace.priors / path
    if not path.exists() and len(path.parts) == 1:
        refusal = unknown("prior", str(path), [prior.name for prior in _priors(workspace)])
        raise IwrError(f"{refusal} `iwr import` makes one.")
    return path


def priors_of(workspace: Workspace) -> list[Path]:
    """Lists the priors. If some are simulated and some real, only the arm's own kind counts."""
    priors = _priors(workspace)
    if len(priors) < 2 or workspace.simulated is None:
        return priors
    names = simulated_rig_names(workspace)
    own = [s.path for s in _readable(priors) if (s.entries[0].rig in names) == workspace.simulated]
    return own or priors


def prior_paths(named: Sequence[Path], workspace: Workspace) -> list[Path]:
    """Resolves paths and names under priors/. The default is the only prior for this arm."""
    if named:
        return [_prior_path(path, workspace) for path in named]
    priors = priors_of(workspace)
    names = ", ".join(path.name for path in priors)
    require(
        len(priors) <= 1, f"There are several priors: {names}. Name one, with {as_typed('prior')}"
    )
    require(
        priors,
        f"There is no prior in {workspace.priors}. Make one with `iwr import` or `iwr sim-prior`, "
        f"or add {as_typed('rule', 'none')} to train on the demos alone.",
    )
    return priors


def note_sources(fingerprint: str, paths: Sequence[Path], workspace: Workspace) -> None:
    relative = [
        os.path.relpath(path.expanduser().resolve(), workspace.root.resolve()) for path in paths
    ]
    SOURCES.write(workspace.sources / f"{fingerprint}.json", {"paths": relative})


def noted_sources(fingerprint: str, workspace: Workspace) -> list[Path]:
    """Returns the paths last given for this data, if they all still exist."""
    note = workspace.sources / f"{fingerprint}.json"
    paths = SOURCES.read(note).get("paths", []) if note.is_file() else []
    found = [(workspace.root / str(path)).resolve() for path in paths]
    return found if all(path.exists() for path in found) else []


def known_store(fingerprint: str, workspace: Workspace) -> Store | None:
    """Finds the store among the cache's links and the priors, without importing anything."""
    places = [_link(fingerprint, workspace), *_priors(workspace)]
    stores = (Store(path) for path in places if (path / MANIFEST).is_file())
    return next((store for store in stores if store.fingerprint == fingerprint), None)


def find_store(
    fingerprint: str, label: str, flag: str, workspace: Workspace, all_cameras: bool = False
) -> Store:
    if store := known_store(fingerprint, workspace):
        return store
    for store in _readable(visible(workspace.cache / _STORES)):
        if store.fingerprint == fingerprint:
            return _linked(store, workspace)
    paths = noted_sources(fingerprint, workspace)
    if paths and (again := as_store(paths, workspace, all_cameras)).fingerprint == fingerprint:
        return again
    raise IwrError(
        f"The run was made from {label!r}, which has moved or changed since. Say where it is with "
        f"{flag}, or make a new run."
    )
