"""What a folder of episodes holds, as far as the workspace must know to choose a folder."""

import itertools
import json
from pathlib import Path

from iwr_core.common.files import visible

CORRECTIONS = "corrections"
_HEAD_BYTES = 1_000_000


def is_simulated(recording: Path) -> bool | None:
    """As the recording's head says. None if it is damaged, or not IWR's."""
    from mcap.stream_reader import StreamReader  # The Python of `ros2 launch` may lack it.

    try:
        with recording.open("rb") as file:
            records = StreamReader(file, record_size_limit=_HEAD_BYTES).records
            (about,) = itertools.islice(records, 1, 2)  # It follows MCAP's own header.
        return bool(json.loads(vars(about)["metadata"]["json"])["simulated"])
    except Exception:  # Damaged MCAP can raise nearly anything.
        return None


def holds_simulated(folder: Path) -> bool | None:
    """As its newest recording says, a kept one first. None if it has no recordings."""
    for place in (folder, folder / CORRECTIONS):
        recordings = visible(place, "*.partial") + visible(place, "*.mcap")
        for path in sorted(recordings, key=_is_kept)[::-1]:
            if (simulated := is_simulated(path)) is not None:
                return simulated
    return None


def holds_demos(folder: Path) -> bool:
    """Kept recordings, or data in any other format."""
    return any(path.name != CORRECTIONS and _is_kept(path) for path in visible(folder))


def _is_kept(path: Path) -> bool:
    return path.suffix != ".partial" and not path.with_suffix(".discarded").exists()
