"""What a source holds, counted without decoding its frames."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from iwr_core.common.errors import IwrError
from iwr_core.data.hints import Hints, Question
from iwr_core.data.meaning import Meaning
from iwr_core.data.notices import nothing_in, warn_of_matching, warn_of_skipped
from iwr_core.data.source import FileSource, Skipped, Source
from iwr_core.data.sources import open_sources, read_all
from iwr_core.data.store import Stores, matching

logger = logging.getLogger(__name__)


class _Row(NamedTuple):
    instruction: str
    steps: int
    cameras: Sequence[str]
    rate_hz: float
    meaning: Meaning


def summarise(place: Path | str, match: str | None, hints: Hints) -> dict[str, Any]:
    source = _with_guesses(open_sources([place], hints)[0])
    warn_of_matching(source, match)
    rows, skipped = _rows(source, match)
    if not rows and (skipped or not match) and not isinstance(source, Stores):
        raise IwrError(nothing_in(source.label, skipped, match))
    warn_of_skipped(skipped, "by --json")
    kinds = Counter((row.rate_hz, row.meaning) for row in rows)
    return {
        "format": source.format,
        "episodes": len(rows),
        "steps": sum(row.steps for row in rows),
        "cameras": sorted({camera for row in rows for camera in row.cameras}),
        "kinds": [
            {"episodes": count, "rate_hz": rate_hz, **vars(meaning)}
            for (rate_hz, meaning), count in kinds.most_common()
        ],
        "instructions": dict(Counter(row.instruction for row in rows).most_common()),
        "skipped": [item._asdict() for item in skipped],
    }


def _with_guesses(source: Source) -> Source:
    """Counting commits to nothing, so a reader's question is shown and its own guess is taken."""
    try:
        source.parts()
    except Question as question:
        if not isinstance(source, FileSource) or question.guess == source.hints:
            raise
        logger.warning(question.with_command([source.path], "--out", "STORE"))
        return _with_guesses(dataclasses.replace(source, hints=question.guess))
    return source


def _rows(source: Source, match: str | None) -> tuple[list[_Row], list[Skipped]]:
    if isinstance(source, Stores):  # Its manifest has it all.
        store = source.store()
        entries = matching(store.entries, store.keeps_paths, match)
        rows = [_Row(e.instruction, e.steps, e.cameras, e.rate_hz, store.meaning) for e in entries]
        return rows, store.skipped
    rows, skipped = [], []
    for one in read_all(source, match):
        if isinstance(one, Skipped):
            skipped.append(one)
        else:
            rows.append(_Row(one.instruction, len(one), [*one.cameras], one.rate_hz, one.meaning))
    return rows, skipped
