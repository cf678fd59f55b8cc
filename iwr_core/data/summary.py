"""What a source holds, counted without decoding its frames."""

from collections import Counter
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError
from iwr_core.data.importer import nothing_in
from iwr_core.data.source import Skipped
from iwr_core.data.sources import open_source, read_all, warn_of_matching, warn_of_skipped
from iwr_core.data.store import Stores


def summarise(path: Path, match: str | None) -> dict[str, Any]:
    source = open_source(path)
    warn_of_matching(source, match)
    rows: list[tuple[str, int, tuple[str, ...]]] = []
    skipped: list[Skipped] = []
    if isinstance(source, Stores):  # Its manifest has it all.
        store = source.store()
        rows = [(e.instruction, e.steps, e.cameras) for e in source.matching(store, match)]
        skipped = store.skipped
    else:
        for result in read_all(source, match):
            if isinstance(result, Skipped):
                skipped.append(result)
            else:
                rows.append((result.instruction, len(result), tuple(result.cameras)))
        if not rows and (skipped or not match):
            raise IwrError(nothing_in(source.label, skipped, match))
    warn_of_skipped(skipped, "by --json")
    return {
        "format": source.format,
        "episodes": len(rows),
        "steps": sum(steps for _, steps, _ in rows),
        "cameras": sorted({camera for _, _, cameras in rows for camera in cameras}),
        "instructions": dict(Counter(instruction for instruction, _, _ in rows).most_common()),
        "skipped": [item._asdict() for item in skipped],
    }
