"""Any source as a store, and finding that store again by its fingerprint.

Runs name their data by fingerprint and never by path, so that they can be moved. The cache links
each fingerprint to its store. So that the cache can be made again, `sources/` notes where data
that was named by its path lies.
"""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.files import Format, visible
from iwr_core.common.workspace import Workspace
from iwr_core.data.hints import Question
from iwr_core.data.importer import import_sources, plan_of
from iwr_core.data.reconcile import reconciled
from iwr_core.data.source import Source
from iwr_core.data.sources import open_source
from iwr_core.data.store import MANIFEST, Store, Stores
from iwr_core.pipeline.arms import simulators_names

SOURCES = Format("iwr-sources", 1)
_STORES, _DEMOS = "stores", "demos"  # in the cache


def as_store(paths: Sequence[Path], workspace: Workspace, all_cameras: bool = False) -> Store:
    """One store is used where it lies. Anything else is imported into the cache, once."""
    return _stored(paths, workspace, all_cameras, _STORES)


def as_demos(paths: Sequence[Path], workspace: Workspace, all_cameras: bool = False) -> Store:
    """As `as_store`, for episodes that grow in number: the new store replaces the one before."""
    return _replacing(_stored(paths, workspace, all_cameras, _DEMOS), workspace)


def _stored(paths: Sequence[Path], workspace: Workspace, all_cameras: bool, shelf: str) -> Store:
    sources = [_answered(path, workspace) for path in paths]
    if len(sources) == 1 and isinstance(sources[0], Stores):
        store = sources[0].store()
    else:
        folder = workspace.cache / shelf / plan_of(sources, None, all_cameras)
        store = import_sources(
            sources, folder, None, all_cameras, title=f"Reading {sources[0].label}"
        )
    return _linked(store, workspace)


def _answered(path: Path, workspace: Workspace) -> Source:
    """A reader's question can be answered only by the flags of `iwr import`."""
    source = open_source(path)
    try:
        if not isinstance(source, Stores):
            source.parts()
    except Question as question:
        out = workspace.root / "stores" / Path(source.label).stem
        command = question.with_command([path], "--all-cameras", "--out", out)
        raise IwrError(f"{command}\nThen name {out} here, in place of {path}.") from None
    return source


def agreeing(demos: Store, prior: Store, workspace: Workspace) -> Store:
    """The demos as they are, or brought to the prior's rate and gripper sense, or an error."""
    source = reconciled(demos, prior)
    if source is None:
        return demos
    folder = workspace.cache / _DEMOS / plan_of([source], None, True)
    store = import_sources([source], folder, None, True, "Reconciling the demos")
    return _replacing(_linked(store, workspace), workspace)


def _replacing(store: Store, workspace: Workspace) -> Store:
    """Removes the cached stores that hold only some of its episodes. Runs find those here."""

    def episodes(of: Store) -> set[tuple[object, ...]]:
        return {(of.label, of.meaning, e.name, e.instruction, e.digest) for e in of.entries}

    if store.path.parent == workspace.cache / _DEMOS:
        for old in cached_demos(workspace):
            if episodes(old) < episodes(store):
                with contextlib.suppress(FileNotFoundError):  # Another process was first.
                    shutil.rmtree(old.path.rename(old.path.with_name(f".{old.path.name}")))
    return store


def _sound(paths: Sequence[Path]) -> Iterator[Store]:
    for path in paths:
        with contextlib.suppress(IwrError, FileNotFoundError, NotADirectoryError):
            yield Store(path)


def cached_demos(workspace: Workspace) -> Iterator[Store]:
    return _sound(visible(workspace.cache / _DEMOS))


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
    """Where there are both kinds, the simulator has the simulated ones and a real arm the rest."""
    priors = _priors(workspace)
    if len(priors) < 2 or workspace.simulated is None:
        return priors
    names = simulators_names(workspace)
    own = [s.path for s in _sound(priors) if (s.entries[0].rig in names) == workspace.simulated]
    return own or priors


def prior_paths(named: Sequence[Path], workspace: Workspace) -> list[Path]:
    """Each is a path or a name under priors/. With none, the only prior that suits the arm."""
    if named:
        return [_prior_path(path, workspace) for path in named]
    priors = priors_of(workspace)
    names = ", ".join(path.name for path in priors)
    require(
        len(priors) <= 1, f"There are several priors: {names}. Name one, with --prior or prior:="
    )
    require(
        priors,
        f"There is no prior in {workspace.priors}. Make one with `iwr import` or `iwr sim-prior`, "
        "or use the rule 'none' to train on the demos alone.",
    )
    return priors


def note_sources(fingerprint: str, paths: Sequence[Path], workspace: Workspace) -> None:
    relative = [
        os.path.relpath(path.expanduser().resolve(), workspace.root.resolve()) for path in paths
    ]
    SOURCES.write(workspace.sources / f"{fingerprint}.json", {"paths": relative})


def noted_sources(fingerprint: str, workspace: Workspace) -> list[Path]:
    """Where the data was last named, if it is all still there."""
    note = workspace.sources / f"{fingerprint}.json"
    paths = SOURCES.read(note).get("paths", []) if note.is_file() else []
    found = [(workspace.root / str(path)).resolve() for path in paths]
    return found if all(path.exists() for path in found) else []


def known_store(fingerprint: str, workspace: Workspace) -> Store | None:
    """Among those that need no importing."""
    places = [_link(fingerprint, workspace), *_priors(workspace)]
    stores = (Store(path) for path in places if (path / MANIFEST).is_file())
    return next((store for store in stores if store.fingerprint == fingerprint), None)


def find_store(
    fingerprint: str, label: str, flag: str, workspace: Workspace, all_cameras: bool = False
) -> Store:
    if store := known_store(fingerprint, workspace):
        return store
    for store in _sound(visible(workspace.cache / _STORES)):
        if store.fingerprint == fingerprint:
            return _linked(store, workspace)
    paths = noted_sources(fingerprint, workspace)
    if paths and (again := as_store(paths, workspace, all_cameras)).fingerprint == fingerprint:
        return again
    raise IwrError(
        f"The run was made from {label!r}, which has moved or changed since. Say where it is with "
        f"{flag}, or make a new run."
    )
