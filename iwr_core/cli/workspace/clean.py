"""Finds what can be made again. Anything that it is not sure of stays."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from iwr_core.cli.workspace.disk import Change, bytes_in, size_text
from iwr_core.cli.workspace.status import indexes_of
from iwr_core.common.errors import IwrError, logger
from iwr_core.common.files import locked, visible
from iwr_core.common.recorded import CORRECTIONS
from iwr_core.common.workspace import Workspace
from iwr_core.data.importing.importer import jobs_of
from iwr_core.data.importing.rechecking import store_agrees
from iwr_core.data.importing.sources import open_source
from iwr_core.data.store.store import Store
from iwr_core.pipeline.runs.folder import runs_elsewhere
from iwr_core.pipeline.runs.run import Run, list_runs
from iwr_core.pipeline.runs.stores import as_store, known_store, noted_sources
from iwr_core.retrieval.embeddings.config import GIVEN


def cleaning(workspace: Workspace, indexes: bool) -> Change | None:
    folders = workspace.runs, *workspace.root.glob("sweeps/*/runs")
    runs = [run for folder in folders for run in list_runs(folder)] + runs_elsewhere(workspace)
    unfinished = _inputs_of([run for run in runs if not run.finished])
    found = dict(_in_the_cache(workspace, _inputs_of(runs), unfinished))
    found |= dict(_in_the_indexes(workspace, unfinished, indexes))
    if not (sizes := {path: bytes_in(path) for path in found if not path.is_symlink()}):
        return None
    plan = [f"This deletes {size_text(sum(sizes.values()))}, which can all be made again:"]
    for path, size in sizes.items():
        plan.append(f"{size_text(size):>10}  {path.relative_to(workspace.root)}: {found[path]}")
    return Change(plan, lambda: list(map(_delete, sizes)))


def _inputs_of(runs: list[Run]) -> set[str]:
    names = (name for run in runs for name in (run.recipe.demo_store, run.recipe.prior))
    return {name.fingerprint for name in names if name}


def _in_the_cache(
    workspace: Workspace, used: set[str], unfinished: set[str]
) -> Iterator[tuple[Path, str]]:
    cache = workspace.cache
    if (cache / "videos").is_dir():
        yield cache / "videos", "the console's videos of recordings"
    if (cache / "flows").is_dir() and not unfinished:
        yield cache / "flows", "optical flow"
    for kind in ("stores", "demos", "scripted"):
        for path in visible(cache / kind):
            with contextlib.suppress(IwrError, OSError):  # It is unfinished, or not a store.
                store = Store(path)
                if kind == "scripted" and store.fingerprint not in used:
                    yield path, f"simulated demos of {store.label}"
                elif store.fingerprint not in unfinished and _has_its_source(store, workspace):
                    yield path, f"a copy of {store.label}"


def _has_its_source(store: Store, workspace: Workspace) -> bool:
    """A cached store may be the last copy of demos whose recordings have been moved or changed."""
    candidates = [noted_sources(store.fingerprint, workspace)]
    for kind in ("demos", "demos-sim", "demos-real"):
        folder = workspace.root / kind / store.label.removesuffix(f" + {CORRECTIONS}")
        candidates += [[folder], [folder, folder / CORRECTIONS]]
    for paths in filter(None, candidates):
        with contextlib.suppress(IwrError, OSError):
            is_itself = any(path.resolve() == store.path.resolve() for path in paths)
            all_cameras = any(len(entry.cameras) > 1 for entry in store.entries)
            jobs = jobs_of([*map(open_source, paths)], store.path, None, all_cameras)
            # A file can rot and keep its size and its time, so every frame is read again.
            if not is_itself and store_agrees(store, jobs):
                return True
    return False


def _in_the_indexes(
    workspace: Workspace, unfinished: set[str], whole: bool
) -> Iterator[tuple[Path, str]]:
    for name, prior in indexes_of(workspace).items():
        if prior is None or prior in unfinished or name.startswith(GIVEN):
            continue
        if whole and _has_the_prior(prior, workspace):
            yield workspace.indexes / name, "a base policy" if "base-" in name else "an index"
            continue
        for kind, about in (("scores", "scores of the prior"), ("demos", "vectors of demos")):
            yield from ((path, about) for path in (workspace.indexes / name).glob(f"**/{kind}"))


def _has_the_prior(fingerprint: str, workspace: Workspace) -> bool:
    """A cached copy counts. This command deletes one only if it can be made again in turn."""
    with contextlib.suppress(IwrError, OSError):
        if store := known_store(fingerprint, workspace):
            return all(map(store.episode, store.entries))
        paths = noted_sources(fingerprint, workspace)
        return bool(paths) and as_store(paths, workspace).fingerprint == fingerprint
    return False


def _delete(path: Path) -> None:
    """It is renamed first, so that a folder is never left half deleted under its own name."""
    try:
        with locked(path):
            shutil.rmtree(gone := path.with_name(f".{path.name}.deleted"), ignore_errors=True)
            shutil.rmtree(path.rename(gone))
    except IwrError:
        logger.warning(f"left {path}, which another IWR process is writing.")
