"""Summarises a source for `iwr info`, without decoding its frames."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from iwr_core.common.errors import IwrError, logger
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.data.importing.skipping import nothing_in, warn_of_matching, warn_of_skipped
from iwr_core.data.importing.sources import open_sources, read_all
from iwr_core.data.source import Skipped, Source
from iwr_core.data.store.store import Stores, matching


class _Row(NamedTuple):
    instruction: str
    steps: int
    cameras: Sequence[str]
    rate_hz: float
    action_space: ActionSpace


def summarise(place: Path | str, match: str | None, options: ImportOptions) -> dict[str, Any]:
    source = _with_guesses(place, options)
    warn_of_matching(source, match)
    rows, skipped = _rows(source, match)
    if not rows and (skipped or not match) and not isinstance(source, Stores):
        raise IwrError(nothing_in(source.label, skipped, match))
    warn_of_skipped(skipped, "by --json")
    kinds = Counter((row.rate_hz, row.action_space) for row in rows)
    return {
        "format": source.format,
        "episodes": len(rows),
        "steps": sum(row.steps for row in rows),
        "cameras": sorted({camera for row in rows for camera in row.cameras}),
        "kinds": [
            {"episodes": count, "rate_hz": rate_hz, **vars(space)}
            for (rate_hz, space), count in kinds.most_common()
        ],
        "instructions": dict(Counter(row.instruction for row in rows).most_common()),
        "skipped": [item._asdict() for item in skipped],
    }


def _with_guesses(place: Path | str, options: ImportOptions) -> Source:
    """Warns if the data is ambiguous and takes the reader's guess, as a summary stores nothing."""
    try:
        (source,) = open_sources([place], options)
        source.parts()
    except AmbiguousData as ambiguity:
        if ambiguity.guess == options:
            raise
        logger.warning(ambiguity.with_command([place], "--out", "STORE"))
        return _with_guesses(place, ambiguity.guess)
    return source


def _rows(source: Source, match: str | None) -> tuple[list[_Row], list[Skipped]]:
    if isinstance(source, Stores):  # A store's manifest has all that is needed.
        store = source.store()
        entries, space = matching(store.entries, store.keeps_paths, match), store.action_space
        rows = [_Row(e.instruction, e.steps, e.cameras, e.rate_hz, space) for e in entries]
        return rows, store.skipped
    rows, skipped = [], []
    for e in read_all(source, match):
        if isinstance(e, Skipped):
            skipped.append(e)
        else:
            rows.append(_Row(e.instruction, len(e), [*e.cameras], e.rate_hz, e.action_space))
    return rows, skipped
