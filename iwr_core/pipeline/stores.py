"""Any source as a store, and finding that store again by its fingerprint.

Runs name their data by fingerprint and never by path, so that they can be moved. The workspace's
cache keeps a link from each fingerprint to where that store was last seen.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.files import visible
from iwr_core.common.workspace import Workspace
from iwr_core.data.hints import Question
from iwr_core.data.importer import import_sources, plan_of
from iwr_core.data.reconcile import reconciled
from iwr_core.data.source import Source
from iwr_core.data.sources import open_source
from iwr_core.data.store import MANIFEST, Store, Stores


def as_store(paths: Sequence[Path], workspace: Workspace, all_cameras: bool = False) -> Store:
    """One store is used where it lies. Anything else is imported into the cache, once."""
    sources = [_answered(path, workspace) for path in paths]
    if len(sources) == 1 and isinstance(sources[0], Stores):
        store = sources[0].store()
    else:
        folder = workspace.cache / "stores" / plan_of(sources, None, all_cameras)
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
    folder = workspace.cache / "stores" / plan_of([source], None, True)
    return _linked(import_sources([source], folder, None, True, "Reconciling the demos"), workspace)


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


def prior_paths(named: Sequence[Path], workspace: Workspace, required: bool = True) -> list[Path]:
    """Each is a path or a name under priors/. With none, the workspace's only prior."""
    if named:
        return [_prior_path(path, workspace) for path in named]
    priors = _priors(workspace)
    names = ", ".join(path.name for path in priors)
    require(
        len(priors) <= 1, f"There are several priors: {names}. Name one, with --prior or prior:="
    )
    require(
        priors or not required,
        f"There is no prior in {workspace.priors}. Make one with `iwr import` or `iwr sim-prior`, "
        "or use the rule 'none' to train on the demos alone.",
    )
    return priors


def find_store(fingerprint: str, label: str, flag: str, workspace: Workspace) -> Store:
    for path in [_link(fingerprint, workspace), *_priors(workspace)]:
        if (path / MANIFEST).is_file() and (store := Store(path)).fingerprint == fingerprint:
            return store
    raise IwrError(
        f"The run was made from {label!r}, which has moved or changed since. Say where it is with "
        f"{flag}, or make a new run."
    )
